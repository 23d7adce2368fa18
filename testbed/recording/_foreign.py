"""A SigMF recording from any tool, as channels of complex samples."""

from __future__ import annotations

from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from testbed.capture import Capture, Flag, ordered
from testbed.errors import InputError
from testbed.recording._buffers import recycled
from testbed.recording._capture_file import capture_of, stored_flags
from testbed.recording._dataset import Dataset
from testbed.recording._samples import silence_garbage
from testbed.recording._timeline import Stretch, stretches, unproven_joins
from testbed.recording.locate import Found, locate
from testbed.recording.meta import Fields
from testbed.support.arrays import ComplexArray
from testbed.support.files import PathLike
from testbed.support.limits import MAX_CAPTURE_SAMPLES, MAX_CHANNELS
from testbed.support.text import unreadable
from testbed.support.utc import utc_at


def open_recording(path: PathLike, *, default_rate_hz: float | None = None) -> Recording:
    """Open SigMF and verify its checksums, which reads it through once.

    Args:
        path: A meta file, a data file, their common name, an archive, a collection, or a folder
            with one recording for each channel.
        default_rate_hz: Serves if it states no sample rate.

    Returns:
        The recording, whose samples stay on the disk until they are read.
    """
    try:
        return Recording(locate(Path(path)), default_rate_hz)
    except OSError as error:
        raise unreadable(error.filename or path, error) from None


class Recording:
    """What `open_recording` gives. Samples stay on the disk until they are read.

    It can be pickled for another process; for a compressed archive, such a copy works as long as
    the original is kept.

    Args:
        found: The datasets that the path stands for.
        default_rate_hz: For a file that states no sample rate.

    Attributes:
        channels: Over all of its files.
        sample_rate_hz: As stated, or else the default.
        carrier_hz: That of its first segment, or None if it states none.
        segments: The (start, count) of each run of samples that has no gap and is at `carrier_hz`.
        joins: The samples within those at which the file starts a capture segment, but does not
            say whether any were lost.
        flags: What is wrong with the recording as a whole.
        notes: The flags' causes, and what was assumed.
    """

    def __init__(self, found: Found, default_rate_hz: float | None) -> None:
        self._datasets, self._archive = found.datasets, found.archive
        first = found.datasets[0]
        notes = list(found.notes)
        self.channels = sum(dataset.meta.channels for dataset in found.datasets)
        if self.channels > MAX_CHANNELS:
            raise InputError(f"{self.channels} channels are past the limit of {MAX_CHANNELS}.")
        rate_hz = first.meta.sample_rate_hz or default_rate_hz
        if rate_hz is None:
            raise first.meta.fields.refusal("core:sample_rate", "given, in samples a second")
        if first.meta.sample_rate_hz is None:
            notes.append(f"The recording states no sample rate: {rate_hz:g} S/s is assumed.")
        self.sample_rate_hz: float = rate_hz

        shortest = min(found.datasets, key=lambda dataset: dataset.count)
        self._count = shortest.count
        if not self._count:
            raise InputError(f"{shortest.blob.name} holds no samples: it is empty or cut short.")
        if any(dataset.count != self._count for dataset in found.datasets):
            notes.append(
                f"The channels differ in length. {shortest.blob.name} is the shortest, so only "
                f"the first {self._count:,} samples of each are used."
            )
        self._stretches = _common_timeline(found.datasets, self._count, rate_hz)
        self.carrier_hz: float | None = self._stretches[0].frequency_hz
        self.segments: list[tuple[int, int]] = [
            (s.start, s.count) for s in self._stretches if s.frequency_hz == self.carrier_hz
        ]
        joins = set().union(*(unproven_joins(d.meta.segments) for d in found.datasets))
        joins -= {stretch.start for stretch in self._stretches}
        self.joins: list[int] = sorted(join for join in joins if join < self._count)
        if skipped := len(self._stretches) - len(self.segments):
            notes.append(
                f"The recording changes its frequency. {skipped} of its {len(self._stretches)} "
                f"segments are not at the first one's {self.carrier_hz:g} Hz, and are left out."
            )

        flags: list[Flag] = []
        for dataset in found.datasets:
            its_flags, its_notes = _flags_of(dataset)
            flags += its_flags
            notes += its_notes
        self.flags: tuple[Flag, ...] = ordered(flags)
        self.notes: tuple[str, ...] = tuple(dict.fromkeys(notes))

    def read(self, start: int, count: int) -> ComplexArray:
        """Take samples from the disk.

        Args:
            start: The first sample's index, counted from the file's first.
            count: How many, for each channel.

        Returns:
            complex64 of shape (channel, count). An integer type's full scale is 1.
        """
        if not 0 <= start <= start + count <= self._count:
            raise InputError(
                f"{count:,} samples from {start:,} on are not within the {self._count:,} recorded."
            )
        if self.channels * count > MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"{self.channels} channels of {count:,} samples are past the limit of "
                f"{MAX_CAPTURE_SAMPLES:,} at a time. Read them in parts."
            )
        samples: ComplexArray = recycled((self.channels, count), np.complex64)
        row = 0
        for dataset in self._datasets:
            dataset.read(start, samples[row : row + dataset.meta.channels])
            row += dataset.meta.channels
        return samples

    def time_s(self, index: int) -> float:
        """When a sample was taken.

        Args:
            index: The sample's place in the file.

        Returns:
            Seconds since the first sample, with the gaps between segments.
        """
        stretch = self._stretches[bisect_right(self._stretches, index, key=lambda s: s.start) - 1]
        return stretch.time_s + (index - stretch.start) / self.sample_rate_hz

    def capture(self, start: int, count: int) -> Capture:
        """As `read`, with the samples' time, flags and notes.

        Args:
            start: The first sample's index, counted from the file's first.
            count: How many, for each channel.

        Returns:
            The capture, in which NaN or infinity is zeroed and flagged.
        """
        samples = self.read(start, count)
        flags, notes = self.flags, self.notes
        floating = any(dataset.component.kind == "f" for dataset in self._datasets)
        if floating and (bad := silence_garbage(samples)):
            flags = ordered((*flags, Flag.DAMAGED))
            notes += (f"{bad:,} values are NaN, infinite or absurdly large, and are taken as 0.",)
        time_s = self.time_s(start)
        first, utc = self._datasets[0].meta.segments[0], None
        if first.moment is not None and first.moment_step_s <= 1e-3:
            with suppress(OverflowError):
                utc = utc_at(first.moment.timestamp() + time_s + count / self.sample_rate_hz / 2)
        return Capture(
            samples, self.sample_rate_hz, time_s=time_s, utc=utc, flags=flags, notes=notes
        )

    def __repr__(self) -> str:
        size = f"{self.channels} x {self._count:,} samples"
        return f"<Recording of {size} at {self.sample_rate_hz / 1e6:g} MS/s>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_archive": None}


def own_fields(recording: Recording) -> Fields:
    """The `global` object of its first meta file, which holds the `isac` keys if it has any."""
    return recording._datasets[0].meta.fields


def own_frame(recording: Recording, capture_length: int) -> Capture | None:
    """A run's frame that left its folder, if it still holds just what its `isac` keys describe.

    Cut up as another tool's recording, it would lose the time base that marks its range zero.
    """
    dataset, *others = recording._datasets
    fields = dataset.meta.fields
    is_frame = "isac:frame_start" in fields.table or (
        "isac:time_s" in fields.table and dataset.count == capture_length
    )
    with suppress(InputError):
        if is_frame and not others and fields.count("isac:sample_count") == dataset.count:
            return replace(capture_of(dataset), time_s=0.0)
    return None


def _common_timeline(datasets: list[Dataset], count: int, rate_hz: float) -> list[Stretch]:
    """The first channel's stretches, once the others are known to run in step with it."""

    def traits(dataset: Dataset) -> dict[str, object]:
        meta = dataset.meta
        timeline = stretches(meta.segments, count, rate_hz)
        return {
            "core:sample_rate": meta.sample_rate_hz,
            "core:frequency": list(dict.fromkeys(s.frequency_hz for s in timeline)),
            "first sample's index": meta.segments[0].global_index or meta.offset,
            "capture segments": [replace(s, time_s=0) for s in timeline],
        }

    first, *others = datasets
    wanted = traits(first)
    for other in others:
        for name, value in traits(other).items():
            if value != wanted[name]:
                raise InputError(
                    f"{first.meta.source} and {other.meta.source} differ in their {name}, so they "
                    "cannot be channels of one array, sampled together."
                )
    return stretches(first.meta.segments, count, rate_hz)


def _flags_of(dataset: Dataset) -> tuple[tuple[Flag, ...], tuple[str, ...]]:
    meta = dataset.meta
    flags, notes = stored_flags(meta.fields)
    if not dataset.is_sealed() and (damage := dataset.damage()):
        flags, notes = (*flags, Flag.DAMAGED), (*notes, damage)
    if dataset.component.itemsize > 1 and "_" not in meta.datatype:
        notes += (f"core:datatype {meta.datatype} has no byte order: little-endian is assumed.",)
    if required := meta.required_extensions:
        notes += (
            f"The recording says that it needs the SigMF extensions {', '.join(required)}, which "
            "are ignored. Its samples are read as plain I/Q.",
        )
    return flags, notes
