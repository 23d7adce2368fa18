"""A SigMF meta file, reduced to what reading its samples needs."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from testbed.errors import InputError
from testbed.support.files import check_version
from testbed.support.limits import MAX_CHANNELS

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
EXTENSION, EXTENSION_VERSION = "isac", 1


@dataclass(frozen=True)
class Fields:
    """A JSON object whose values are checked as they are taken. An absent one is None."""

    table: dict[str, Any]
    source: str

    def number(self, key: str) -> float | None:
        value = self.table.get(key)
        if value is None:
            return None
        try:
            if not isinstance(value, bool) and math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        raise self.refusal(key, "a number")

    def count(self, key: str) -> int | None:
        number = self.number(key)
        if number is None:
            return None
        if number % 1 or not 0 <= number <= 2**64:
            raise self.refusal(key, "a whole number, zero or more")
        value = self.table[key]
        return value if isinstance(value, int) else int(number)

    def text(self, key: str) -> str | None:
        value = self.table.get(key)
        if value is None or isinstance(value, str):
            return value
        raise self.refusal(key, "text")

    def entries(self, key: str) -> list[Any]:
        value = self.table.get(key)
        if isinstance(value, dict):  # MATLAB writes a list of one as its only entry
            return [value]
        if value is None or isinstance(value, list):
            return value or []
        raise self.refusal(key, "a list")

    def objects(self, key: str) -> list[Fields]:
        entries = self.entries(key)
        if not all(isinstance(entry, dict) for entry in entries):
            raise self.refusal(key, "a list of objects")
        return [Fields(entry, self.source) for entry in entries]

    def refusal(self, key: str, wanted: str) -> InputError:
        value = self.table.get(key)
        found = "missing" if value is None else f"{value!r:.60}"
        return InputError(f"{self.source}: {key} is {found}, but must be {wanted}.")


@dataclass(frozen=True)
class Segment:
    """One entry of `captures`. `start` counts from the data file's first sample."""

    start: int
    header_bytes: int = 0
    frequency_hz: float | None = None
    global_index: int | None = None
    moment: datetime | None = None
    moment_step_s: float = 1.0  # the last digit that the time stamp gives


@dataclass(frozen=True)
class Meta:
    source: str
    fields: Fields  # the `global` object
    datatype: str
    channels: int
    sample_rate_hz: float | None
    offset: int
    segments: tuple[Segment, ...]  # never empty, and the first starts at zero

    @property
    def dataset_name(self) -> str | None:
        """The data file's name, where it is not the meta file's own."""
        name = self.fields.text("core:dataset")
        if name and (re.search(r"[/\\:\0]", name.removeprefix("./")) or name == ".."):
            raise self.fields.refusal("core:dataset", "the name of a file in the same folder")
        return name.removeprefix("./") if name else None

    @property
    def required_extensions(self) -> list[str]:
        declared = self.fields.table.get("core:extensions")
        return [
            f"{entry.get('name')!s:.40}"
            for entry in (declared if isinstance(declared, list) else [])
            if isinstance(entry, dict) and entry.get("optional") is False
        ]


def section(document: object, name: str, source: str) -> Fields:
    """A top-level object of a SigMF file, of a version that can be read."""
    if not isinstance(document, dict) or not isinstance(document.get(name), dict):
        raise InputError(f'{source} is not SigMF: it has no "{name}" object.')
    fields = Fields(document[name], source)
    version = re.match(r"v?(\d{1,9})", str(fields.table.get("core:version")))
    if version and int(version[1]) > 1:
        raise InputError(
            f"{source} is SigMF version {version.string:.20}, which is newer than the version 1 "
            "that this release reads. Upgrade isac-testbed."
        )
    return fields


def parse_meta(document: Any, source: str) -> Meta:
    fields = section(document, "global", source)
    check_version(source, fields.table.get("isac:version", 1), EXTENSION_VERSION)
    datatype = fields.text("core:datatype")
    if datatype is None:
        raise fields.refusal("core:datatype", "the samples' type, such as cf32_le")
    channels = fields.count("core:num_channels")
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise fields.refusal("core:num_channels", f"from 1 to the limit of {MAX_CHANNELS}")
    rate_hz = fields.number("core:sample_rate")
    if rate_hz is not None and rate_hz < 1e-3:
        raise fields.refusal("core:sample_rate", "a positive number of samples a second")
    offset = fields.count("core:offset") or 0
    segments = _segments(Fields(document, source).objects("captures"), offset)
    return Meta(source, fields, datatype, channels or 1, rate_hz, offset, segments)


def _segments(captures: list[Fields], offset: int) -> tuple[Segment, ...]:
    starts = [capture.count("core:sample_start") or 0 for capture in captures]
    if starts != sorted(starts):
        raise InputError(
            f"{captures[0].source}: its captures are not in the order of core:sample_start."
        )
    # The specification counts from core:offset, but many tools count from the file's start.
    origin = offset if starts and starts[0] >= offset else 0
    segments = [
        Segment(
            start - origin,
            capture.count("core:header_bytes") or 0,
            capture.number("core:frequency") or None,  # tools write zero for "unknown"
            capture.count("core:global_index"),
            *_moment(capture.table.get("core:datetime")),
        )
        for start, capture in zip(starts, captures, strict=True)
    ]
    if not segments or segments[0].start:
        segments.insert(0, Segment(0))
    return tuple(segments)


def _moment(stamp: Any) -> tuple[datetime | None, float]:
    try:
        moment = datetime.fromisoformat(stamp.upper())
    except (AttributeError, ValueError):
        return None, 1.0
    if not 1 < moment.year < 9000:  # a placeholder, on which sums of times would overflow
        return None, 1.0
    fraction = re.search(r"[.,](\d{1,6})", stamp)
    step_s = 10.0 ** -len(fraction[1]) if fraction else 1.0
    return moment.replace(tzinfo=moment.tzinfo or UTC), step_s
