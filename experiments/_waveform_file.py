"""One frame of transmit samples, in the format that the file's ending names."""

from __future__ import annotations

import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.experiment import Experiment
from testbed import Capture
from testbed._files import create
from testbed.recording import write_capture

_RAW_FLOAT = (".cf32", ".fc32", ".cfile", ".bin", ".dat", ".iq", ".raw")
_RAW_INTEGER = (".ci16", ".sc16", ".cs16")


def save_waveform(path: Path, experiment: Experiment) -> Path:
    """Returns the file to hand to the other tool."""
    samples, radio, ending = experiment.transmit_samples, experiment.radio, path.suffix.lower()
    capture = Capture(samples[None], radio.sample_rate_hz)
    if ending not in (*_RAW_FLOAT, *_RAW_INTEGER, ".npy", ".mat", ".sigmf"):
        base = path.with_suffix("") if ending in (".sigmf-meta", ".sigmf-data") else path
        write_capture(base, capture, carrier_hz=radio.lo_hz)
        return base.with_name(f"{base.name}.sigmf-data")
    with create(path) as file:
        if ending in _RAW_FLOAT:
            file.write(samples.astype("<c8").tobytes())
        elif ending in _RAW_INTEGER:
            file.write(np.rint(samples.view(np.float32) * 2**15).astype("<i2").tobytes())
        elif ending == ".npy":
            np.save(file, samples)
        elif ending == ".mat":
            from scipy.io import savemat

            savemat(file, {"samples": samples[:, None], "sample_rate_hz": radio.sample_rate_hz})
        else:
            with TemporaryDirectory() as folder, tarfile.open(fileobj=file, mode="w") as archive:
                write_capture(Path(folder, path.stem), capture, carrier_hz=radio.lo_hz)
                archive.add(folder, path.stem)
    return path
