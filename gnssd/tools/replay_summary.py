"""The summary at the end of `gnssd replay`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from gnssd.core.time import MINUTE_S
from gnssd.estimate.disturbance import PERIOD_S
from gnssd.runtime.workers import NETWORK
from gnssd.tools.replay import Replay

_REASONS = {
    "no_ephemeris": "no ephemeris covers its satellites",
    "no_position": "it has no position, and too few satellites for a survey",
    "no_solution": "its satellites disagree, or none is high enough",
    "one_frequency": "no satellite has code and phase on two frequencies",
    "converging": "the data is too short to find the receiver's bias",
}


def summary_text(job: Replay, *, every_folder: bool) -> str:
    return "\n".join([*_summary(job), *_output(job, every_folder)])


def _summary(job: Replay) -> list[str]:
    engine, lines = job.engine, []
    for name, station in engine.stations.items():
        status, repeated = station.status, engine.workers.disk.repeated[name]
        made = (
            (status.epochs - repeated["rinex"], "epochs"),
            (status.clock_values - repeated["clock/code"], "clock values"),
            (status.tec_values - repeated["tec"], "TEC values"),
            (status.tracks - repeated["cggtts"], "CGGTTS tracks"),
            (status.slips, "slips"),
            (status.disturbed_periods * PERIOD_S // MINUTE_S, "disturbed minutes"),
        )
        until = f" up to {status.epoch.time}" if status.epoch else ""
        written = ", ".join(f"{count} {what}" for count, what in made if count > 0)
        lines.append(f"{name}{until}: {written or 'nothing new'}")
        lines += _repeated(repeated)
        for product, what, count in (
            ("clock", "clock", status.clock_values),
            ("tec", "TEC", status.tec_values),
        ):
            if not count and (reason := _REASONS.get(status.withheld[product])):
                advice = f" ({job.ephemeris_advice(name)})" * (status.withheld[product] == "no_ephemeris")
                lines.append(f"  no {what}: {reason}{advice}")
    lines += [line for feature in engine.features for line in feature.summary()]
    lines += _repeated(engine.workers.disk.repeated[NETWORK])
    if counts := engine.journal.counts():
        lines += ["Notices:", *(f"  {who}: {kind} x{n}" for (who, kind), n in sorted(counts.items()))]
    return lines


def _repeated(counts: Counter[str]) -> list[str]:
    listed = ", ".join(f"{count} in {folder}/" for folder, count in counts.items() if count)
    return [f"  not written, as the files reach their time already: {listed}"] if listed else []


def _output(job: Replay, every_folder: bool) -> Iterator[str]:
    output, counts = job.engine.config.output, job.files_by_folder()
    yield f"Files in {output.directory}:" if any(counts.values()) else "No file was written."
    for folder in dict.fromkeys(output.folders):
        if every_folder or counts.get(folder):
            yield f"  {folder}/: {counts.get(folder, 'written by the daemon only')}"
