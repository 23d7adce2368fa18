"""A run's estimates as CSV, and its calibrated cubes as NumPy and MATLAB files."""

from __future__ import annotations

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from experiments._outputs import check_free, new_folder
from experiments._streams import closing_source
from experiments.result import TARGET_FIELDS, FrameResult
from experiments.tracks import identified
from testbed._checks import check_choice
from testbed._files import PathLike, create
from testbed.cubefile import save_cube

__all__ = ["export_run", "write_csv"]

_COLUMNS = (
    "frame",
    "time_s",
    "flags",
    "target",
    "track_id",
    *TARGET_FIELDS,
    "notes",
    "run",
    "note",
)
# Where a spreadsheet would start a formula. Some split cells at semicolons, even inside quotes.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-+=@－＋＝＠])""")


def write_csv(
    results: Iterable[FrameResult], path: PathLike, *, run: str = "", note: str = ""
) -> None:
    """Write one row for each target, and one with empty values for a frame that has none.

    `run` and `note` label every row. The file is UTF-8, and must not exist yet.
    """
    labels = [_as_text(run), _as_text(note)]
    with closing_source(results) as source, create(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
        writer.writerow(_COLUMNS)
        for result in source:
            start = [result.frame, _number(result.time_s), " ".join(result.flags)]
            end = [_as_text(" ".join(result.notes)), *labels]
            writer.writerows([*start, *cells, *end] for cells in _target_cells(result))


def export_run(
    results: Iterable[FrameResult],
    folder: PathLike,
    *,
    cubes: Iterable[str] = ("npz", "mat"),
    run: str = "",
    note: str = "",
) -> None:
    """Write `estimates.csv`, and `cubes/frame-000000.npz` and so on, one frame at a time.

    `cubes` lists the formats wanted, if any. A frame that could not be demodulated has no cube.
    """
    formats = list(dict.fromkeys([cubes] if isinstance(cubes, str) else cubes))
    for each in formats:
        check_choice("cubes", each, ("npz", "mat"))
    table, cube_folder = Path(folder, "estimates.csv"), Path(folder, "cubes")

    def saving(source: Iterable[FrameResult]) -> Iterator[FrameResult]:
        for result in source:
            if result.cube is not None:
                for each in formats:
                    save_cube(cube_folder / f"frame-{result.frame:06d}.{each}", result.cube)
            yield result

    with closing_source(results) as source, ExitStack() as stack:
        check_free(table)
        if formats:
            stack.enter_context(new_folder(cube_folder))
        write_csv(saving(source), table, run=run, note=note)


def _target_cells(result: FrameResult) -> list[list[object]]:
    rows: list[list[object]] = [
        [index, identity, *(_number(getattr(target, name)) for name in TARGET_FIELDS)]
        for index, (identity, target) in enumerate(identified(result))
    ]
    return rows or [[None] * (2 + len(TARGET_FIELDS))]


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _as_text(text: str) -> str:
    """On one line, with an apostrophe before anything that a spreadsheet would calculate."""
    return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text))
