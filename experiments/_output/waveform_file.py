"""Transmit samples, in the format that the file's ending or a datatype names."""

from __future__ import annotations

import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np

from experiments.experiment import Experiment
from testbed import InputError
from testbed.recording.datatypes import (
    NEUTRAL_ENDINGS,
    component_bytes,
    datatype_named,
    datatype_of,
    interleaved,
)
from testbed.recording.meta import DATA
from testbed.recording.writing import write_pair
from testbed.support.arrays import ComplexArray
from testbed.support.disk import claim_room
from testbed.support.files import create

_BLADERF = "sc16q11"  # 16-bit integers whose full scale is 2048
_ARRAY_TYPES = {"cf32_le": np.complex64, "cf64_le": np.complex128}
_WAV_TYPES = {"ci16_le": "<i2", "cu8": "u1", "ci32_le": "<i4", "cf32_le": "<f4"}


def save_waveform(
    path: Path,
    experiment: Experiment,
    datatype: str | None = None,
    samples: ComplexArray | None = None,
) -> tuple[Path, str]:
    """Write `samples`, or else one frame. Returns the file for the other tool, and its datatype."""
    samples = experiment.transmit_samples if samples is None else samples
    ending, rate_hz = path.suffix.lower(), experiment.radio.sample_rate_hz
    if _BLADERF in f"{ending} {datatype}".lower():
        samples = samples / 16
    datatype = _chosen(path, datatype)
    claim_room(path, 2 * component_bytes(datatype) * samples.size)
    is_raw = datatype_of(path) is not None or ending in NEUTRAL_ENDINGS
    if not is_raw and ending not in (".npy", ".mat", ".wav", ".sigmf"):
        return _save_pair(path, experiment, datatype, samples).with_suffix(DATA), datatype
    with create(path) as file:
        if is_raw:
            file.write(interleaved(samples[None], datatype))
        elif ending == ".npy":
            np.save(file, samples.astype(_ARRAY_TYPES[datatype]))
        elif ending == ".mat":
            from scipy.io import savemat

            column: ComplexArray = samples.astype(_ARRAY_TYPES[datatype])[:, None]
            savemat(file, {"samples": column, "sample_rate_hz": rate_hz})
        elif ending == ".wav":
            _save_wav(file, rate_hz, datatype, samples)
        else:
            with TemporaryDirectory() as folder, tarfile.open(fileobj=file, mode="w") as archive:
                _save_pair(Path(folder, path.stem), experiment, datatype, samples)
                archive.add(folder, path.stem)
    return path, datatype


def _chosen(path: Path, asked: str | None) -> str:
    """A file must hold what its name promises, since its player goes by that."""
    named, ending = datatype_of(path), path.suffix.lower()
    if asked is None:
        return named or ("ci16_le" if ending == ".wav" else "cf32_le")
    datatype = datatype_named(asked)
    possible = {".npy": list(_ARRAY_TYPES), ".mat": list(_ARRAY_TYPES), ".wav": list(_WAV_TYPES)}
    allowed = [named, named.replace("_le", "_be")] if named else possible.get(ending, [datatype])
    if datatype not in allowed:
        raise InputError(
            f"A {ending} file holds {' or '.join(dict.fromkeys(allowed))}, but --datatype is "
            f"{datatype}. Leave it out, or end the name in .bin."
        )
    return datatype


def _save_pair(path: Path, experiment: Experiment, datatype: str, samples: ComplexArray) -> Path:
    return write_pair(
        path,
        [interleaved(samples[None], datatype)],
        datatype=datatype,
        channels=1,
        sample_rate_hz=experiment.radio.sample_rate_hz,
        carrier_hz=experiment.radio.lo_hz,
        own={"isac:sample_count": samples.size},
    )


def _save_wav(file: BinaryIO, rate_hz: float, datatype: str, samples: ComplexArray) -> None:
    from scipy.io import wavfile

    values = np.frombuffer(interleaved(samples[None], datatype), _WAV_TYPES[datatype])
    if 2 * values.itemsize * rate_hz >= 2**32:
        raise InputError(f"A WAV header cannot state {rate_hz / 1e6:g} MS/s. Choose raw I/Q.")
    wavfile.write(file, round(rate_hz), values.reshape(-1, 2))
