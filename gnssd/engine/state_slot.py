"""One file of estimator state, and whether it may be used."""

from __future__ import annotations

from collections.abc import Callable

from gnssd.core.errors import FormatError
from gnssd.core.records import Notice
from gnssd.core.saved import MISFITS, Saved
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.engine.feature import Context
from gnssd.engine.outputs import Outputs
from gnssd.export.state import StateFile

OLDEST_S = 6 * HOUR_S  # older state is set aside; by judgement
_AHEAD_S = 600  # a caster may send its last epochs again


class StateSlot:
    """One file of state. `setup` is the configuration that it rests on. For one thread at a time.

    For a slow disk only the latest state waits. `in_order`, each waits its turn, and so is never ahead
    of the other files.
    """

    def __init__(
        self,
        engine: Context,
        subject: str,
        name: str,
        setup: Saved,
        oldest_s: float = OLDEST_S,
        *,
        in_order: bool = False,
    ) -> None:
        self._engine, self._subject, self._setup, self._oldest_s = engine, subject, setup, oldest_s
        self._file = StateFile(engine.config.output.directory / "state" / f"{name}.npz")
        self._outputs = Outputs(subject, engine.config, engine.workers)
        self._in_order = in_order
        self._found: tuple[GpsTime, Saved] | None = None

    @property
    def found_time(self) -> GpsTime | None:
        """The time of state that has been read, and waits for the data to tell its age."""
        return self._found[0] if self._found else None

    def load(self) -> None:
        """Reads the file, and sets it aside if it cannot be used. Blocks."""
        try:
            if (saved := self._file.read()) is None:
                return
            if changed := [key for key, value in saved["setup"].items() if self._setup.get(key) != value]:
                self._set_aside(f"the configured {changed[0]} has changed")
            else:
                self._found = GpsTime(int(saved["time_ns"])), saved["state"]
        except (FormatError, OSError) as error:
            self._set_aside(str(error))
        except MISFITS as error:
            self._set_aside(f"its content does not fit: {error!r}")

    def suits(self, time: GpsTime) -> bool:
        return self._found is not None and -_AHEAD_S <= time - self._found[0] <= self._oldest_s

    def restore(self, time: GpsTime, restore: Callable[[Saved], None]) -> None:
        """Uses what was found, or sets it aside. `restore` changes nothing if it raises."""
        suits, found, self._found = self.suits(time), self._found, None
        if found and not suits:
            self._set_aside(f"it is of {found[0]}, and the data is of {time}")
        elif found:
            try:
                restore(found[1])
            except MISFITS as error:
                self._set_aside(f"its content does not fit: {error!r}")

    def save(self, time: GpsTime, state: Saved) -> None:
        file = StateFile(self._file.path) if self._in_order else self._file
        file.offer({"time_ns": time.ns, "setup": self._setup, "state": state})
        self._outputs.keep_up(file.write)

    def _set_aside(self, cause: str) -> None:
        self._engine.journal.note(
            self._subject, Notice("bad_state", f"{self._file.path} is set aside: {cause}")
        )
        self._outputs.keep_up(self._file.set_aside)
