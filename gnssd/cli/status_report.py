"""A daemon's status as text. The findings come last, where a long table cannot push them out of sight."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from gnssd.cli.report import number, print_lines, print_table

_FIGURES = {
    "Age\ns": ("age_s", ".0f"),
    "Sats": ("satellites", "d"),
    "Received": ("received_ratio", ".1%"),
    "Clock\nns": ("clock_ns", ".1f"),
    "VTEC\nTECU": ("vtec_tecu", ".1f"),
    "ROTI\nTECU/min": ("roti_tecu_per_min", ".2f"),
}


def print_status(report: Mapping[str, Any]) -> None:
    node = ["Node"] if "cluster" in report else []
    rows = (
        [
            row["name"],
            row["state"],
            row["stream"] or "-",
            *(row["node"] or "-" for _ in node),
            *(number(row[key], form) for key, form in _FIGURES.values()),
        ]
        for row in report["stations"]
    )
    time = f"at {report['gps_time']} GPS time" if report["gps_time"] else "without data"
    title = f"gnssd {report['release']} {time}, up {report['uptime_s'] / 3600:.1f} h"
    print_table(title, ["Station", "State", "Stream", *node, *_FIGURES], rows, labels=3 + len(node))
    if node:
        _print_nodes(report["cluster"])
    print_lines([*_network(report), "", *_awaited(report), *_findings(report["findings"]), _verdict(report)])


def _print_nodes(cluster: Mapping[str, Any]) -> None:
    rows = (
        [node["name"], node["role"], node["state"], node["release"] or "-", str(node["stations"])]
        for node in cluster["nodes"]
    )
    title = f"Cluster {cluster['name']}, as {cluster['node']} sees it"
    print_table(title, ["Node", "Role", "State", "Release", "Stations"], rows, labels=4)


def _network(report: Mapping[str, Any]) -> Iterator[str]:
    tec_map, issued, rovers = report["map"], report["klobuchar"], report["rovers"]
    if "withheld" in tec_map:
        yield f"Map:       withheld ({tec_map['withheld']})"
    else:
        yield "Map:       {gps_time}, from {stations} station(s) and {satellites} satellites".format_map(
            tec_map
        )
    if "withheld" in issued:
        yield f"Klobuchar: withheld ({issued['withheld']})"
    else:
        refit, broadcast = (number(issued["errors"][model]["position_m"]) for model in ("refit", "broadcast"))
        errors = f"position error in metres: refit {refit}, broadcast {broadcast}"
        yield f"Klobuchar: the {issued['source']} set is issued; {errors}"
    mountpoints = ", ".join(f"{count} on {name}" for name, count in rovers["by_mountpoint"].items())
    yield f"Rovers:    {mountpoints or 'none'}"
    yield f"Disk:      {number(report['disk_free_gb'], '.1f')} GB free"


def _findings(findings: list[Mapping[str, Any]]) -> Iterator[str]:
    subjects = defaultdict(list)
    for finding in findings:
        subjects[finding["fault"], finding["text"]].append(finding["subject"])
    for (fault, text), names in subjects.items():
        yield f"{'FAULT' if fault else 'note '} {', '.join(names)}: {text}"


def _awaited(report: Mapping[str, Any]) -> Iterator[str]:
    if products := dict.fromkeys(each["product"] for each in report.get("awaited", ())):
        yield f"Still to come since the start: {', '.join(products)}"


def _verdict(report: Mapping[str, Any]) -> str:
    """An older daemon gives only `healthy`."""
    if not report["healthy"]:
        return f"Unhealthy: {sum(finding['fault'] for finding in report['findings'])} fault(s)"
    return "Waiting for data" if report.get("verdict") == "waiting" else "Healthy"
