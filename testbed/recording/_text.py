"""Samples as a table of text, such as bladeRF's CSV or MATLAB's `writematrix`."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.support.text import read_text

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
_MAX_BYTES = 2**30
_FIRST_ROW = re.compile(r'^[ \t",;(]*[-+]?\.?\d.*', re.MULTILINE)


def read_table(path: Path) -> NDArray[Any]:
    """Complex values with a row for each sample, or real ones of shape (sample, channel, I and Q).

    A heading and a leading column of times or indices are left out. Integers count as 16 bits.
    """
    text = read_text(path, _MAX_BYTES).replace('"', "")
    if (first := _FIRST_ROW.search(text)) is None:
        raise InputError(f"{path} is text, but holds no row of numbers.")
    skipped, text = text.count("\n", 0, first.start()), text[first.start() :]
    if re.search(r"\d[;\t]", first[0]):  # the columns have another mark, so a comma is decimal
        text = text.replace(",", ".")
    is_complex = bool(re.search(r"\d[ij]", first[0]))
    if is_complex:
        text = re.sub(r"(?<=\d) *([-+]) *(?=[\d.]+(?:[eE][-+]?\d+)?[ij])", r"\1", text)
        text = text.replace("i", "j")
    text = text.translate(str.maketrans(",;", "  "))
    try:
        table = np.loadtxt(io.StringIO(text), complex if is_complex else float, ndmin=2)
    except ValueError as error:
        after = f" Its rows count from line {skipped + 1}." * bool(skipped)
        reason = str(error).partition("; use")[0].rstrip(".")
        raise InputError(f"{path} is no table of samples: {reason:.120}.{after}") from None
    while table.shape[1] > 1 and len(table) > 2**7 and (np.diff(table[:, 0].real) > 0).all():
        table = table[:, 1:]
    if (table == table.round()).all():
        table = table / 2**15
    if is_complex:
        return table
    if table.shape[1] % 2:
        raise InputError(
            f"{path} has {table.shape[1]} columns of samples, but needs two for each channel: "
            "I and Q."
        )
    return table.reshape(len(table), -1, 2)
