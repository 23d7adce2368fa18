"""A table of numbers and times, as a spreadsheet in any country saves it as text."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from datetime import UTC, datetime

import numpy as np

from testbed.errors import InputError
from testbed.support.arrays import RealArray
from testbed.support.files import PathLike
from testbed.support.text import read_text
from testbed.support.units import read_quantity

_TITLE_LINES = 200  # that may stand above the header; chosen
_EMPTY = re.compile(r"|-+|n/?a|nan|null|none|#.*", re.IGNORECASE)  # the last is as in #N/A
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")  # 1,234 may be a thousand, or one
_DAY_S, _SERIAL_1970 = 86400, 25569  # spreadsheets count days from the end of 1899


class Sheet:
    """The rows below the first line that names all the `needed` columns.

    A column's name is taken in lower case, with "x (m)" as `x_m`.
    """

    def __init__(self, path: PathLike, needed: Collection[str]) -> None:
        self.path, text = path, read_text(path)
        for number, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES]):
            for self._mark in ",;\t|":
                self._names = [_name(cell) for cell in line.split(self._mark)]
                if set(needed) <= set(self._names):
                    self._read(text, number)
                    return
        raise InputError(
            f"{path} has no line that names the columns {' and '.join(needed)}. Save it as CSV, "
            "with the unit in each column's name."
        )

    def _read(self, text: str, skipped: int) -> None:
        body = io.StringIO(text.split("\n", skipped)[-1])
        reader = csv.reader(body, delimiter=self._mark, skipinitialspace=True)
        self._rows: list[list[str]] = []
        self.lines: list[int] = []
        try:
            self._names = [_name(cell) for cell in next(reader)]
            for row in reader:
                cells = [_tidy(cell) for cell in row]
                # A row with no digit is blank, a rule, the units, or the header again.
                if not re.search(r"\d", "".join(cells)) or _SUMMARY.fullmatch(cells[0]):
                    continue
                if any(cells[len(self._names) :]):
                    raise InputError(
                        f"{self.path}, line {skipped + reader.line_num}, has more cells than the "
                        "header. If its decimals have commas, put semicolons between the cells."
                    )
                self._rows.append(cells + [""] * (len(self._names) - len(cells)))
                self.lines.append(skipped + reader.line_num)
        except csv.Error as error:
            raise InputError(f"{self.path}, line {skipped + reader.line_num}: {error}.") from None
        if not self._rows:
            raise InputError(f"{self.path} has no rows below its header.")

    def texts(self, name: str) -> list[str]:
        """Empty ones, if there is no such column."""
        if self._names.count(name) > 1:
            raise InputError(f"{self.path} has two columns named {name}. Keep one.")
        if name not in self._names:
            return [""] * len(self._rows)
        index = self._names.index(name)
        return [row[index] for row in self._rows]

    def numbers(self, name: str) -> RealArray:
        """In the unit that ends `name`, and NaN where a cell is empty or holds an error."""
        cells = self.texts(name)
        telling = (cell for cell in cells if not _GROUPED.fullmatch(cell))
        marks = {found[1] for cell in telling if (found := re.search(r"([.,])[^.,]*$", cell))}
        has_commas = any("," in cell for cell in cells)
        decimal = "," if marks == {","} or (not marks and has_commas) else "."
        separators = re.compile(rf"(?<=\d)[ '{'.,'.replace(decimal, '')}](?=\d{{3}}(?!\d))")

        def number(cell: str) -> float:
            plain = separators.sub("", cell).replace(decimal, ".")
            try:
                return float(plain)
            except ValueError:
                return read_quantity(name, plain)

        return self._parsed(name, number, "a number")

    def unix_times(self, name: str) -> RealArray:
        """Seconds since 1970. A time with no zone is UTC."""
        return self._parsed(name, _unix_s, "a time with the year first, as 2025-03-01 09:30:00.25")

    def _parsed(self, name: str, parse: Callable[[str], float], wanted: str) -> RealArray:
        values = np.full(len(self._rows), np.nan)
        for index, cell in enumerate(self.texts(name)):
            if _EMPTY.fullmatch(cell):
                continue
            try:
                values[index] = parse(cell)
            except (ValueError, OverflowError):
                values[index] = math.inf
            if math.isinf(values[index]):
                raise InputError(
                    f"{self.path}, line {self.lines[index]}: {name} is {cell!r:.60}, but must be "
                    f"{wanted}."
                )
        return values


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip()


def _name(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", _tidy(cell).lower().replace("m/s", "mps")))


def _unix_s(cell: str) -> float:
    if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d+)?", cell):
        number = float(cell.replace(",", "."))
        if number < 1e5:
            return (number - _SERIAL_1970) * _DAY_S
        return number / 1e3 ** int(math.log(max(number / 1e8, 1), 1000))  # s, ms, µs or ns
    cell = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", cell.upper().removesuffix(" UTC"))
    cell = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", cell)
    moment = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", cell))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
