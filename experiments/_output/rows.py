"""A frame's result as rows of a table, the same for CSV and for pandas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import NamedTuple

from experiments.result import TARGET_FIELDS, FrameResult
from experiments.tracks import identified
from testbed.objects import OBJECT_FIELDS, TrueObject

Rows = list[list[object]]
FRAME_COLUMNS = ("frame", "time_s", "flags")
_TRUE_FIELDS = tuple(each.name for each in fields(TrueObject))
_STATION_COLUMNS = (
    *("station", "x_m", "y_m", "heading_deg", "status"),
    *("station_time_s", "station_flags", "detections", "objects"),
)
_LINK_FIELDS = (
    "snr_db",
    "evm_percent",
    "blocks",
    "block_errors",
    "throughput_bps",
    "frequency_offset_hz",
    "clock_offset_ppm",
)


class Table(NamedTuple):
    """`rows` gives None for a result that has no such part, and `lacking` says how to get it."""

    columns: tuple[str, ...]
    rows: Callable[[FrameResult], Rows | None]
    lacking: str = ""


def frame_cells(result: FrameResult) -> list[object]:
    flags = getattr(result, "site_flags", result.flags)
    return [result.frame, float(result.time_s), " ".join(flags)]


def _cells(values: Sequence[object] | None, names: Sequence[str]) -> Rows | None:
    return None if values is None else [[getattr(v, name) for name in names] for v in values]


def _targets(result: FrameResult) -> Rows:
    return [
        [index, identity, *(float(getattr(target, name)) for name in TARGET_FIELDS)]
        for index, (identity, target) in enumerate(identified(result))
    ]


def _objects(result: FrameResult) -> Rows | None:
    if result.objects is None:
        return None
    return [
        [each.id, *(getattr(each, n) for n in OBJECT_FIELDS), each.state, " ".join(each.stations)]
        for each in result.objects
    ]


def _counts(result: FrameResult) -> Rows:
    objects = None if result.objects is None else len(result.objects)
    return [[len(result.targets), objects, result.noise_variance, " ".join(result.notes)]]


def _stations(result: FrameResult) -> Rows | None:
    reports = getattr(result, "stations", None)
    return reports and [
        [
            *(each.name, *each.station.position_m, each.station.heading_deg, each.status),
            *(each.time_s, " ".join(each.flags), each.detections, " ".join(map(str, each.objects))),
        ]
        for each in reports
    ]


def _link(result: FrameResult) -> Rows | None:
    link = result.link
    return _cells(None if link is None else [link], _LINK_FIELDS)


TABLES = {
    "targets": Table(("target", "track_id", *TARGET_FIELDS), _targets),
    "objects": Table(
        ("id", *OBJECT_FIELDS, "state", "stations"),
        _objects,
        "Run or replay with objects=True.",
    ),
    "true_objects": Table(
        _TRUE_FIELDS,
        lambda result: _cells(result.true_objects, _TRUE_FIELDS),
        "Only a simulated scene with people or vehicles knows them.",
    ),
    "stations": Table(_STATION_COLUMNS, _stations, "Only a site has them."),
    "link": Table(_LINK_FIELDS, _link, "It needs an experiment with [link]."),
    "frames": Table(("targets", "objects", "noise_variance", "notes"), _counts),
}
