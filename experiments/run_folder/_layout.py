"""The names in a run's folder, and how one is recognised."""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from pathlib import Path

from testbed import InputError
from testbed.support.files import PathLike
from testbed.support.text import read_json

FORMAT, VERSION = "isac-run", 2
KEEPS = ("samples", "cubes", "results")
TRUTH = "truth.csv"  # the user's, for a data set
CUBES, CUBES_RUN = "cubes", "cubes-run"  # an export's cubes, and beside them the rest of their run
HEADER, EXPERIMENT, LOG = "run.json", "experiment.toml", "results.jsonl"
CALIBRATION, BACKGROUND = "calibration.json", "background.json"
GRID = "waveform-grid.npy"
SENT, USER = "sent.bin", "user"  # a link's file, and the folder of the simulated user's frames
WRITERS = 2  # frames that are written at once: one is packed while the other waits for the disk
_FRAME = re.compile(r"frame-(\d{6,8})(\.(?:sigmf-(?:meta|data)|npz|mat)(?:\.\w+\.partial)?)?")


def find_run(path: PathLike) -> tuple[Path, int | None] | None:
    """The run that `path` is or belongs to, with the frame's number if it names one.

    Args:
        path: A folder, an export of it, its header, or a frame's files.
    """
    path = Path(path)
    frame, folders = _FRAME.fullmatch(path.name), [path, path / CUBES_RUN]
    if not path.is_dir():
        folders = [path.parent] if frame or path.name == HEADER else []
    if folders and (folder := folders[0].resolve()).name == CUBES:
        folders.append(folder.with_name(CUBES_RUN))
    number = int(frame[1]) if frame and not path.is_dir() else None
    return next(((each, number) for each in folders if is_run(each)), None)


def cubes_of(folder: Path) -> Path:
    """Where a run's cube files are."""
    is_export = folder.name == CUBES_RUN and not frame_numbers(folder)
    return folder.with_name(CUBES) if is_export else folder


def belongs(name: str) -> bool:
    """Whether a file of that name is a part of a run, and not something else in its folder."""
    own = (HEADER, EXPERIMENT, LOG, CALIBRATION, BACKGROUND, SENT, GRID, TRUTH)
    return name in own or bool(_FRAME.fullmatch(name))


def frame_path(folder: Path, frame: int) -> Path:
    return folder / f"frame-{frame:06d}"


def frame_numbers(folder: Path) -> set[int]:
    matches = (_FRAME.fullmatch(path.name) for path in folder.iterdir())
    return {int(match[1]) for match in matches if match and match[2]}


def is_run(folder: Path) -> bool:
    with suppress(InputError):
        header = read_json(folder / HEADER)
        if isinstance(header, dict) and header.get("format") == FORMAT:
            return True
    described = (folder / HEADER).is_file() or (folder / EXPERIMENT).is_file()
    return described and (any(folder.glob("frame-*.sigmf-*")) or logs_frames(folder))


def logs_frames(folder: Path) -> bool:
    """Whether the log is that of a run without samples."""
    with suppress(OSError), (folder / LOG).open("rb") as file:
        return b'"kept": "' in file.read(2**20)
    return False


def fingerprint(text: str) -> str:
    """A hash that a change of encoding or line endings leaves alone."""
    return hashlib.sha256(" ".join(text.split()).encode(errors="backslashreplace")).hexdigest()
