"""The user's receiver on a recording: a run's folder, or SigMF from any radio."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from experiments._config.mixups import Kind, expecting
from experiments._parallel.threads import one_blas_thread
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.importing import stored_experiment
from experiments.link.settings import check_as_recorded, in_first_format, link_frame
from experiments.link.stages import user_receiver
from experiments.run_folder import RunReader, find_run
from testbed import Capture, InputError, IsacError
from testbed.link import (
    LinkFrame,
    LinkQuality,
    ReceivedFile,
    Stretch,
    band_offset_hz,
    combined,
    files_in,
)
from testbed.recording import open_recording
from testbed.support.arrays import ComplexArray
from testbed.support.files import PathLike, create

__all__ = ["Decoded", "decode"]

Read = Callable[[int, int], ComplexArray]

_GAPS_NAMED = 8  # chosen to fit two lines; `missing` has them all
_PARTS_TRIED = 3  # chosen: the first of a recording's parts may be silent or damaged
_MIRRORED = "The spectrum is mirrored, or I and Q swapped. That is undone."
_UNCOMPENSATED = "The sender leaves out the phase term of TS 38.211, 5.4. That is allowed for."


@dataclass(frozen=True, eq=False)
class Decoded:
    """What the user got from a recording.

    Attributes:
        quality: The link's figures, over the whole recording.
        blocks: Each slot's transport block in the order heard, or None where it failed.
        files: What arrived of each file that was sent.
        notes: What was wrong with the recording, or was corrected.
    """

    quality: LinkQuality
    blocks: tuple[bytes | None, ...] = field(repr=False)
    files: tuple[ReceivedFile, ...]
    notes: tuple[str, ...] = ()

    @property
    def file(self) -> ReceivedFile | None:
        """The first file that is whole, or else the one of which least is missing."""
        return min(self.files, key=_missing_bytes, default=None)

    def save(self, path: PathLike) -> None:
        """Write the file, and only if it is whole. Else raise an IsacError that says why not.

        Args:
            path: A name that is not taken.
        """
        data = self.file.data if self.file else None
        if data is None:
            raise IsacError(f"{self.shortfall()} So {path} is not written.")
        with create(path) as out:
            out.write(data)

    def shortfall(self) -> str:
        """Why there is no whole file, in sentences. Empty if there is one."""
        file, quality = self.file, self.quality
        if file is None:
            if quality.block_errors < quality.blocks:
                return "No block holds a piece of a file. Was one sent, with --send?"
            return quality.why_lost() if not quality.blocks else "No block passed."
        if not (gaps := file.missing):
            return "" if file.data is not None else "Every piece came, but the checksum fails."
        named = ", ".join(f"{start:,} to {end - 1:,}" for start, end in gaps[:_GAPS_NAMED])
        more = f", and {len(gaps) - _GAPS_NAMED:,} more gaps" * (len(gaps) > _GAPS_NAMED)
        return (
            f"The file is not whole: {_missing_bytes(file):,} of its {file.size:,} bytes are "
            f"missing, from byte {named}{more}. Record for longer, or send it again."
        )


def _missing_bytes(file: ReceivedFile) -> int:
    return sum(end - start for start, end in file.missing)


@dataclass(frozen=True)
class _Source:
    experiment: Experiment
    sample_rate_hz: float
    parts: Callable[[], Iterator[tuple[Read, int]]]
    notes: list[str]
    is_mirrored: bool


def decode(path: PathLike, experiment: Experiment | PathLike | None = None) -> Decoded:
    """Be the link's user: find the slots in a recording, decode them, and put files together.

    Args:
        path: SigMF with any number of channels, at any rate that holds the subcarriers. Or a
            run, of which the simulated user's samples are taken, or else the array's.
        experiment: The sender's, or the path of its file. A run brings its own.

    Returns:
        The figures, the blocks and the files. What was sent is never looked at.
    """
    given = None if experiment is None else as_experiment(experiment)
    found = find_run(Path(path))
    source = _run(*found, given) if found else _recording(path, given)
    experiment = source.experiment
    if experiment.link is None:
        raise InputError("The experiment has no [link] table, so its frames carry no data.")
    try:
        frame = link_frame(
            experiment.link, experiment.waveform, source.sample_rate_hz, experiment.radio.carrier_hz
        )
    except InputError as error:
        raise InputError(f"{path} does not fit the experiment: {error}") from None
    listener = _Listener(source, frame, source.is_mirrored)
    with one_blas_thread:
        blocks, quality = listener.listen()
        if not blocks and (retuned := _retuned(listener)):
            listener = retuned
            blocks, quality = listener.listen()
        if quality.block_errors and (reformatted := _reformatted(listener, blocks)):
            blocks, quality = reformatted.listen()
    files = tuple(files_in(blocks))
    if len(files) > 1:
        source.notes.append(f"Pieces of {len(files)} files were heard. The most complete is taken.")
    if quality.block_errors:
        source.notes.append(quality.why_lost())
    return Decoded(quality, tuple(blocks), files, tuple(dict.fromkeys(source.notes)))


@dataclass(frozen=True)
class _Listener:
    """The user's receiver, on samples that are first shifted by `-offset_hz` and then mirrored."""

    source: _Source
    frame: LinkFrame
    is_mirrored: bool
    offset_hz: float = 0.0

    def stretches(self, parts: int | None = None) -> Iterator[Stretch]:
        receiver = user_receiver(self.source.experiment, self.frame)
        for read, count in islice(self.source.parts(), parts):
            yield from receiver.stretches(partial(self._corrected, read), count)

    def listen(self) -> tuple[list[bytes | None], LinkQuality]:
        blocks: list[bytes | None] = []
        quality = LinkQuality(modulation=self.frame.link.modulation)
        for stretch in self.stretches():
            blocks += stretch.blocks
            quality = combined(quality.modulation, [quality, stretch.quality])
        offset_hz = quality.frequency_offset_hz + self.offset_hz * (-1 if self.is_mirrored else 1)
        return blocks, replace(quality, frequency_offset_hz=offset_hz)

    def _corrected(self, read: Read, start: int, count: int) -> ComplexArray:
        samples = read(start, count)
        if self.offset_hz:
            cycles = self.offset_hz / self.frame.sample_rate_hz * (start + np.arange(count))
            samples = samples * np.exp(-2j * np.pi * cycles).astype(np.complex64)
        return samples.conj() if self.is_mirrored else samples


def _retuned(usual: _Listener) -> _Listener | None:
    """A listener that finds slots where `usual` found none: mirrored, or tuned aside."""
    source, offset_hz = usual.source, 0.0
    for read, count in islice(source.parts(), _PARTS_TRIED):
        size = min(count, usual.frame.length)
        offset_hz = offset_hz or band_offset_hz(read((count - size) // 2, size), usual.frame)
    if abs(offset_hz) < user_receiver(source.experiment, usual.frame).max_offset_hz / 2:
        offset_hz = 0.0
    aside = f"The signal lies about {offset_hz / 1e6:+.2f} MHz from the receiver's tuning."
    for flips in (False, True):
        other = replace(usual, is_mirrored=usual.is_mirrored != flips, offset_hz=offset_hz)
        if (flips or offset_hz) and any(other.stretches(_PARTS_TRIED)):
            source.notes.extend([f"{aside} That is undone."] * bool(offset_hz))
            source.notes.extend([_MIRRORED] * (flips and other.is_mirrored))
            return other
    if offset_hz:
        source.notes.append(f"{aside} If it is the sender's, tune to its carrier frequency.")
    return None


def _reformatted(usual: _Listener, blocks: list[bytes | None]) -> _Listener | None:
    """A listener that loses fewer of the first `blocks`, for a sender without the phase term."""
    link = usual.frame.link
    for each in (replace(link, phase_compensation=False), in_first_format(link)):
        other = replace(usual, frame=replace(usual.frame, link=each))
        first = next(other.stretches(_PARTS_TRIED), None) if link.phase_compensation else None
        if first and first.blocks.count(None) < blocks[: len(first.blocks)].count(None) / 2:
            usual.source.notes.append(_UNCOMPENSATED)
            return other
    return None


def _run(folder: Path, only: int | None, given: Experiment | None) -> _Source:
    reader = RunReader(folder, if_lost=given)
    experiment, notes = reader.experiment, list[str]()
    if given is not None:
        check_as_recorded(given.link, experiment.link, folder)
    read: Callable[[int], Capture] = reader.read_user if reader.has_user else reader.read

    def parts() -> Iterator[tuple[Read, int]]:
        for index in range(len(reader)) if only is None else range(len(reader))[only : only + 1]:
            capture = read(index)
            if capture.flags:
                notes.extend(f"Frame {index}: {note}" for note in capture.notes)
            yield _slicer(capture.samples), capture.samples.shape[1]

    is_mirrored = experiment.radio.inverted_spectrum and not reader.has_user
    return _Source(experiment, experiment.radio.sample_rate_hz, parts, notes, is_mirrored)


def _slicer(samples: ComplexArray) -> Read:
    return lambda start, count: samples[:, start : start + count]


def _recording(path: PathLike, given: Experiment | None) -> _Source:
    with expecting(Kind.RECORDING, path):
        rate_hz = given.radio.sample_rate_hz if given else 1.0
        recording = open_recording(path, default_rate_hz=rate_hz)
    if (given := given or stored_experiment(recording)) is None:
        raise InputError(
            f"{path} is no run, so it does not say what the link is like. "
            "Give the sender's experiment file with --experiment."
        )

    def from_sample(first: int) -> Read:
        return lambda start, count: recording.capture(first + start, count).samples

    def parts() -> Iterator[tuple[Read, int]]:
        return ((from_sample(first), count) for first, count in recording.segments)

    return _Source(given, recording.sample_rate_hz, parts, list(recording.notes), False)
