"""Sample formats: what other tools and file endings call SigMF's datatypes, and their bytes."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from testbed.errors import InputError
from testbed.recording._samples import component_type
from testbed.support.arrays import ComplexArray

# From GNU Radio, UHD, SoapySDR, inspectrum, Universal Radio Hacker and bladeRF.
_ENDINGS = {
    "cf32_le": ("cf32", "fc32", "cfile", "complex", "32fc"),
    "cf64_le": ("cf64", "fc64", "64fc"),
    "ci32_le": ("ci32", "cs32", "sc32"),
    "ci16_le": ("ci16", "cs16", "sc16", "c16", "16sc", "complex32s", "sc16q11"),
    "ci8": ("ci8", "cs8", "sc8", "c8", "complex16s"),
    "cu32_le": ("cu32",),
    "cu16_le": ("cu16", "complex32u"),
    "cu8": ("cu8", "uc8", "complex16u"),
}
# What UHD's --type, NumPy and MATLAB call them, which no file's ending does.
_WORDS = {
    "cf32_le": ("float", "float32", "single", "complex64"),
    "cf64_le": ("double", "float64", "complex128"),
    "ci32_le": ("int32",),
    "ci16_le": ("short", "int16"),
    "ci8": ("int8",),
    "cu16_le": ("uint16",),
    "cu8": ("uint8",),
}
_BY_ENDING = {name: datatype for datatype, names in _ENDINGS.items() for name in names}
_BY_WORD = _BY_ENDING | {name: datatype for datatype, names in _WORDS.items() for name in names}

DATATYPES = (*_ENDINGS, *(name[:-2] + "be" for name in _ENDINGS if name.endswith("_le")))
NEUTRAL_ENDINGS = (".bin", ".dat", ".iq", ".raw")  # raw samples, of no stated type
CHOICES = "cf32_le (GNU Radio), ci16_le (UHD), ci8 (HackRF), cu8 (RTL-SDR) or another of SigMF's"


def datatype_named(name: str) -> str:
    """SigMF's name for a format that is given by any usual name, such as `sc16` or `short`."""
    parts = re.fullmatch(r"\.?(.*?)(?:[-_]?([lb]e))??", name.strip().lower(), re.DOTALL)
    if parts is None or parts[1] not in _BY_WORD:
        raise InputError(f"The datatype {name!r:.40} is not known. Give {CHOICES}.")
    return _BY_WORD[parts[1]].replace("_le", f"_{parts[2] or 'le'}")


def datatype_of(path: Path) -> str | None:
    """The format that a file's ending names, if it names one."""
    return _BY_ENDING.get(path.suffix.lower()[1:])


def component_bytes(datatype: str) -> int:
    """The size of one I or Q value."""
    return component_type(datatype).itemsize


def interleaved(samples: ComplexArray, datatype: str) -> bytes:
    """`samples[channel, sample]` as a file holds them. Integers have their full scale at 1."""
    component = component_type(datatype)
    values = np.ascontiguousarray(samples.T, np.complex64).view(np.float32)
    if component.kind != "f":
        half = 2.0 ** (8 * component.itemsize - 1)
        codes = np.rint(values * np.array([half])).clip(-half, half - 1)
        values = codes + half if component.kind == "u" else codes
    return values.astype(component).tobytes()
