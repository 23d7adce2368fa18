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
_ANY_ROW = re.compile(rf"{_FIRST_ROW.pattern}|^.*[,;\t] *[-+]?[\d.]+ *$", re.MULTILINE)
_PART_NAMES = ("i|re|real|in.?phase", "q|im|imag|imaginary|quadrature")


def read_table(path: Path) -> NDArray[Any]:
    """Complex values with a row for each sample, or real ones of shape (sample, channel, I and Q).

    Columns go by their names, or else by their order after any times or indices.
    Integers count as 16 bits.
    """
    text = read_text(path, _MAX_BYTES).replace('"', "")
    if (first := _FIRST_ROW.search(text)) is None:
        raise InputError(f"{path} is text, but holds no row of numbers.")
    columns = None
    if named := _named_columns(text[: first.start()]):
        columns, after = named  # below the names, a row that only ends in a number is a broken one
        first = _ANY_ROW.search(text, after) or first
    skipped, text = text.count("\n", 0, first.start()), text[first.start() :]
    if re.search(r"\d[;\t]", first[0]):  # the columns have another mark, so a comma is decimal
        text = text.replace(",", ".")
    is_complex = bool(re.search(r"\d[ij]", first[0]))
    if is_complex:
        text = re.sub(r"(?<=\d) *([-+]) *(?=[\d.]+(?:[eE][-+]?\d+)?[ij])", r"\1", text)
        text = text.replace("i", "j")
    text = text.translate(str.maketrans(",;", "  "))
    try:
        table = np.loadtxt(
            io.StringIO(text), complex if is_complex else float, "# ", usecols=columns, ndmin=2
        )
    except ValueError as error:
        counted = f" Its rows count from line {skipped + 1}." * bool(skipped)
        reason = str(error).partition("; use")[0].rstrip(".")
        raise InputError(f"{path} is no table of samples: {reason:.120}.{counted}") from None
    while (
        not columns
        and table.shape[1] > 1
        and len(table) > 2**7
        and (np.diff(table[:, 0].real) > 0).all()
    ):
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


def _named_columns(heading: str) -> tuple[list[int], int] | None:
    """Each channel's I and Q column, if a line names them, and where that line ends."""
    for line in re.finditer(".+", heading):
        names = re.split("[,;\t]", line[0].lower())
        real, imaginary = (
            [
                at
                for at, name in enumerate(names)
                if re.search(rf"(?<![a-z])({part})(?![a-z])", name)
            ]
            for part in _PART_NAMES
        )
        if real and len(real) == len(imaginary) and not set(real) & set(imaginary):
            return [at for pair in zip(real, imaginary, strict=True) for at in pair], line.end()
    return None
