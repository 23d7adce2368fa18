"""`isac import` as a function."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from experiments._output.places import check_free
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment, dump_experiment, experiment_from_table
from experiments.importing.diagnosis import explain, find_mistake, likely_layout
from experiments.link.settings import as_recorded
from testbed import InputError
from testbed.recording import Recording, own_fields
from testbed.recording.datatypes import CHOICES, component_bytes, datatype_named, interleaved
from testbed.recording.layouts import Layout
from testbed.recording.locate import base_of, with_ending
from testbed.recording.meta import DATA, META
from testbed.recording.sample_files import SampleFile, UntypedError, open_sample_file, stacked
from testbed.recording.writing import write_pair
from testbed.support.disk import claim_room
from testbed.support.files import PathLike
from testbed.support.text import parse_toml

_EXPERIMENT_KEY = "isac:experiment"
_BLOCK_SAMPLES = 2**18  # over all channels; chosen to keep memory flat
_KEPT_TYPES = ("ci8", "cu8", "ci16", "cu16")  # any other is processed as complex64 anyway


@dataclass(frozen=True, kw_only=True)
class Imported:
    """What `import_samples` wrote.

    Attributes:
        path: The recording's meta file, which `replay` takes.
        channels: How many it has.
        count: The samples in each channel.
        datatype: SigMF's name for their format.
        notes: What was assumed or left out, and whether the spectrum is mirrored.
    """

    path: Path
    channels: int
    count: int
    datatype: str
    notes: tuple[str, ...]


def import_samples(
    files: PathLike | Iterable[PathLike],
    *,
    experiment: Experiment | PathLike,
    out: PathLike,
    datatype: str | None = None,
    variable: str | None = None,
) -> Imported:
    """Copy raw samples into a SigMF recording that carries its experiment.

    Nothing is written if the frame shows that the datatype or the sample rate is another.

    Args:
        files: One file with every channel, or one for each in the order of `rx_channels`. Raw I/Q,
            WAV, CSV, GNU Radio's File Meta Sink, NumPy's `.npy` or `.npz`, or MATLAB's `.mat`.
        experiment: What was sent. It gives the sample rate, the frequency and the channels.
        out: The new recording's name, to which `.sigmf-data` and `.sigmf-meta` are added.
        datatype: The format of raw I/Q, such as `"ci16_le"`, where the name does not tell it.
        variable: The array that holds the samples, where a file has several.

    Returns:
        Where the recording is, what it holds, and any notes.
    """
    experiment = as_experiment(experiment)
    paths = [Path(each) for each in ([files] if isinstance(files, str | os.PathLike) else files)]
    base = base_of(Path(out))
    if base.is_dir():
        raise InputError(f"{base} is a folder. Give the recording a name, such as {base / 'rx'}.")
    check_free(with_ending(base, META), with_ending(base, DATA))
    opened = _open(paths, experiment, datatype and datatype_named(datatype), variable)
    count, read = min(file.count for file in opened), stacked(opened)
    notes = _notes(opened, experiment)
    if (doubt := _check_signal(opened, count, experiment)) is not None:
        notes.append(doubt)

    kinds = {file.layout and file.layout.datatype.replace("_be", "_le") for file in opened}
    stored = next(iter(kinds)) or ""
    stored = stored if len(kinds) == 1 and stored.startswith(_KEPT_TYPES) else "cf32_le"
    radio = experiment.radio
    channels = len(radio.rx_channels)
    step = max(1, _BLOCK_SAMPLES // channels)
    claim_room(with_ending(base, DATA), 2 * component_bytes(stored) * channels * count)
    path = write_pair(
        base,
        (interleaved(read(at, min(step, count - at)), stored) for at in range(0, count, step)),
        datatype=stored,
        channels=channels,
        sample_rate_hz=radio.sample_rate_hz,
        carrier_hz=radio.lo_hz,
        own={"isac:sample_count": count, _EXPERIMENT_KEY: dump_experiment(experiment)},
        gaps={at: lost for at, lost in opened[0].gaps.items() if at < count},
    )
    return Imported(path=path, channels=channels, count=count, datatype=stored, notes=tuple(notes))


def stored_experiment(recording: Recording) -> Experiment | None:
    """The experiment that a recording was imported with, if it was."""
    fields = own_fields(recording)
    if (text := fields.text(_EXPERIMENT_KEY)) is None:
        return None
    source = f"{_EXPERIMENT_KEY} in {fields.source}"
    return experiment_from_table(as_recorded(parse_toml(text, source)), source)


def _open(
    paths: list[Path], experiment: Experiment, datatype: str | None, variable: str | None
) -> list[SampleFile]:
    channels = len(experiment.radio.rx_channels)
    if not paths:
        raise InputError("No file of samples is given.")
    for index, path in enumerate(paths):
        if path.resolve() in (other.resolve() for other in paths[:index]):
            raise InputError(f"{path} is given twice. Each channel needs a file of its own.")
        if path.suffix in (META, ".sigmf") or (
            path.suffix == DATA and path.with_suffix(META).exists() and not datatype
        ):
            raise InputError(f"{path} is SigMF already: `isac replay` takes it with --experiment.")
    each = channels if len(paths) == 1 else 1
    try:
        opened = [open_sample_file(path, each, datatype, variable) for path in paths]
    except UntypedError as error:
        layout = likely_layout(experiment, Layout.of_file(error.path, "cf32_le", each))
        if layout is None:
            raise InputError(f"{error} Give --datatype: {CHOICES}.") from None
        cure = f"The frame is found in it as {layout.datatype}: add --datatype {layout.datatype}."
        raise InputError(f"{error} {cure}") from None
    if (held := sum(file.channels for file in opened)) != channels:
        given = f"{paths[0]} holds" if len(paths) == 1 else f"The {len(paths)} files hold"
        raise InputError(
            f"{given} {held} channel{'s' * (held > 1)}, but radio.rx_channels has {channels}. "
            "Give one file with every channel, or one for each."
        )
    rate_hz = experiment.radio.sample_rate_hz
    for file in opened:
        if file.gaps != opened[0].gaps:
            raise InputError(
                f"By their headers, {opened[0].path} and {file.path} lost different samples, so "
                "their channels are out of step. Record again, at a rate that the disk can take."
            )
        if file.rate_hz and not math.isclose(file.rate_hz, rate_hz, rel_tol=1e-4):
            raise InputError(
                f"{file.path} has a sample rate of {file.rate_hz / 1e6:g} MS/s, but "
                f"radio.sample_rate_hz is {rate_hz / 1e6:g} MS/s. Set it to the recorder's."
            )
    return opened


def _notes(opened: list[SampleFile], experiment: Experiment) -> list[str]:
    notes = [note for file in opened for note in file.notes]
    if len(opened) == len(experiment.radio.rx_channels) > 1:
        pairs = zip(experiment.radio.rx_channels, opened, strict=True)
        notes.append(f"The files are {', '.join(f'channel {n}: {f.path}' for n, f in pairs)}.")
    shortest = min(opened, key=lambda file: file.count)
    if any(file.count != shortest.count for file in opened):
        notes.append(
            f"The files differ in length. {shortest.path} is the shortest, so only the first "
            f"{shortest.count:,} samples of each are kept."
        )
    return notes


def _check_signal(opened: list[SampleFile], count: int, experiment: Experiment) -> str | None:
    """Refuse a description that the samples belie. Returns what needs no new import to cure."""
    first = opened[0]
    layout = None if first.rate_hz else first.layout  # a header leaves no doubt
    mistake = find_mistake(experiment, stacked(opened), count, layout, first.channels)
    said = explain(mistake, layout, "--datatype", "radio.sample_rate_hz") if mistake else ""
    if mistake and (mistake.layout or mistake.rate_hz):
        raise InputError(f"{first.path}: {said} Nothing was written.")
    if count < experiment.frame.length:
        shortest = min(opened, key=lambda file: file.count)
        raise InputError(
            f"{shortest.path} holds {count:,} samples a channel, but a frame has "
            f"{experiment.frame.length:,}. Record at least {experiment.frame.capture_length:,}."
        )
    return said or None
