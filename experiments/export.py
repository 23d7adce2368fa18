"""A run's estimates and objects as CSV, and its calibrated cubes as NumPy and MATLAB files."""

from __future__ import annotations

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments._output.places import check_free, new_folder
from experiments._output.rows import FRAME_COLUMNS, TABLES, frame_cells
from experiments._parallel.generators import closing_source
from experiments.playback import Playback
from experiments.result import FrameResult
from experiments.run_folder import CUBES, CUBES_RUN, LINE_BYTES, RunWriter, cube_bytes, save_frame
from testbed import InputError
from testbed.support.checks import check_choice
from testbed.support.disk import claim_room, keep_room
from testbed.support.files import PathLike, create
from testbed.support.text import as_cell
from testbed.support.utc import utc_text

__all__ = ["export_run", "write_csv"]

FILE_NAMES = {
    "targets": "estimates.csv",
    "objects": "objects.csv",
    "true_objects": "true-objects.csv",
    "link": "link.csv",
}
_LAST_COLUMNS = ("notes", "run", "note", "utc")


def write_csv(
    results: Iterable[FrameResult],
    path: PathLike,
    *,
    run: str = "",
    note: str = "",
    table: str = "targets",
) -> None:
    """Write one table as UTF-8. A frame that holds nothing has one row with empty values.

    Args:
        results: A run, a replay or a `Playback`.
        path: The file, which must not exist yet.
        run, note: Labels for every row.
        table: What a row stands for: `"targets"`, `"objects"`, `"true_objects"` or `"link"`.
    """
    check_choice("table", table, FILE_NAMES)
    write_tables(results, {table: Path(path)}, run=run, note=note)


def write_tables(
    results: Iterable[FrameResult], paths: Mapping[str, Path], *, run: str, note: str
) -> None:
    """In one pass. The first table must be in the results; the others are written if they are."""
    labels, first = [_as_text(run), _as_text(note)], next(iter(paths))
    writers: dict[str, Any] = {}
    with closing_source(results) as source, ExitStack() as files:

        def begin(name: str) -> None:
            file = files.enter_context(create(paths[name]))
            writers[name] = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
            writers[name].writerow([*FRAME_COLUMNS, *TABLES[name].columns, *_LAST_COLUMNS])

        begin(first)
        held = set()
        for result in source:
            start, end = frame_cells(result), [_as_text(" ".join(result.notes)), *labels]
            end.append(utc_text(result.utc) if result.utc else "")
            for name in paths:
                rows = TABLES[name].rows(result)
                held.add((name, rows is not None))
                if rows is not None and name not in writers:
                    begin(name)
                if name in writers:
                    rows = rows or [[None] * len(TABLES[name].columns)]
                    writers[name].writerows([*map(_cell, start + row), *end] for row in rows)
        if held and (first, True) not in held:
            raise InputError(f"These results hold no {first}. {TABLES[first].lacking}")


def export_run(
    results: Iterable[FrameResult],
    folder: PathLike,
    *,
    cubes: Iterable[str] = ("npz", "mat"),
    run: str = "",
    note: str = "",
    playback: Playback | None = None,
) -> None:
    """Write a run's tables and cubes into a folder, one frame at a time.

    The tables are `estimates.csv` and, where the results have them, `objects.csv`,
    `true-objects.csv` and `link.csv`. Cubes go to `cubes/frame-000000.npz` and so on; a frame that
    could not be demodulated has none. The folder replays as the run did.

    Args:
        results: A run, a replay or a `Playback`.
        folder: It is made if need be. No file in it is overwritten.
        cubes: The formats wanted, of `"npz"` and `"mat"`, if any.
        run, note: Labels for every row.
        playback: The one that the results come from, if they are not it themselves. Its settings
            and the frames' flags then go to `cubes-run`.
    """
    formats = list(dict.fromkeys([cubes] if isinstance(cubes, str) else cubes))
    for each in formats:
        check_choice("cubes", each, ("npz", "mat"))
    paths = {table: Path(folder, name) for table, name in FILE_NAMES.items()}
    cube_folder = Path(folder, CUBES)
    playback = results if isinstance(results, Playback) else playback
    if playback is not None and playback.kept == "results":
        formats = []
    frame_bytes = LINE_BYTES + (len(formats) * cube_bytes(playback.grid) if playback else 0)

    def saving(source: Iterable[FrameResult]) -> Iterator[FrameResult]:
        writer = None
        for result in source:
            keep_room(folder, frame_bytes, "Nothing was written.")
            for each in formats:
                save_frame(cube_folder, result, each, playback.start_s if playback else 0.0)
            if formats and playback is not None:
                writer = writer or _run_writer(Path(folder, CUBES_RUN), playback, result.frame)
                writer.add_result(result)
            yield result

    with closing_source(results) as source, ExitStack() as stack:
        check_free(paths["targets"])
        if playback is not None:
            claim_room(
                folder, len(playback) * frame_bytes, "--cubes none takes less." * bool(formats)
            )
        if formats:
            stack.enter_context(new_folder(cube_folder))
            if playback is not None:
                stack.enter_context(new_folder(Path(folder, CUBES_RUN)))
        write_tables(saving(source), paths, run=run, note=note)


def _run_writer(folder: Path, playback: Playback, first: int) -> RunWriter:
    calibration, background = playback.calibration, playback.background
    radio = playback.experiment.radio
    radio = replace(radio, address=radio.address and "")  # an export is for sharing
    return RunWriter(
        folder,
        replace(playback.experiment, radio=radio),
        radio,
        calibration_json=calibration.to_json() if calibration else None,
        background_json=background.to_json() if background else None,
        own_parts=playback.own_parts,
        keep="cubes",
        holds_cubes=False,
        start_s=playback.start_s if playback.is_stand_in else None,
        first_frame=first,
    )


def _cell(value: object) -> object:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return _as_text(value) if isinstance(value, str) else value


def _as_text(text: str) -> str:
    """On one line, with an apostrophe before anything that a spreadsheet would calculate."""
    return as_cell(re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text))
