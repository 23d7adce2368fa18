"""A run's folder: one SigMF pair a frame, beside all that replay needs."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from experiments._schema import to_table
from experiments.experiment import Experiment
from experiments.experiment_file import dump_experiment, load_experiment
from radio import RadioSettings
from testbed import Capture, Flag, InputError
from testbed._files import PARTIAL, PathLike, check_version, write_failed
from testbed._text import read_json, read_text, write_new
from testbed.recording import read_capture, write_capture

__all__ = ["RunReader", "RunWriter", "check_free", "find_run"]

_FORMAT, _VERSION = "isac-run", 1
_HEADER, _EXPERIMENT, _LOG = "run.json", "experiment.toml", "results.jsonl"
_CALIBRATION, _BACKGROUND = "calibration.json", "background.json"
_FRAME = re.compile(r"frame-(\d{6,8})(\.sigmf-(?:meta|data)(?:\.\w+\.partial)?)?")


def check_free(folder: PathLike) -> None:
    """Refuse a folder in which a new run would overwrite something, or cannot be written."""
    folder = Path(folder)
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, but a run needs a folder. Choose another name.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not writable. Choose another folder.")
    if nearest != folder:
        return
    if (folder / _HEADER).exists() or _frame_numbers(folder):
        raise InputError(
            f"{folder} already holds a run, and nothing is overwritten. Choose another folder."
        )
    for name in (_EXPERIMENT, _CALIBRATION, _BACKGROUND, _LOG):
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}, which a run writes, and nothing is overwritten. "
                "Choose another folder."
            )


def find_run(path: PathLike) -> tuple[Path, int | None] | None:
    """The run that `path` is or belongs to, with the frame's number if it names one."""
    path = Path(path)
    if path.is_dir():
        return (path, None) if _is_run(path) else None
    frame = _FRAME.fullmatch(path.name)
    if (frame or path.name == _HEADER) and _is_run(path.parent):
        return path.parent, int(frame[1]) if frame else None
    return None


class RunWriter:
    """Records a run. `settings` are those that the radio read back."""

    def __init__(
        self,
        folder: PathLike,
        experiment: Experiment,
        settings: RadioSettings,
        *,
        calibration_json: str | None = None,
        background_json: str | None = None,
        method_name: str | None = None,
    ) -> None:
        check_free(folder)
        self.folder = Path(folder).absolute()
        self._carrier_hz = settings.carrier_hz
        given = {
            _EXPERIMENT: dump_experiment(replace(experiment, radio=settings)),
            _CALIBRATION: calibration_json,
            _BACKGROUND: background_json,
        }
        texts = {name: text for name, text in given.items() if text is not None}
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            "software": _software(),
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "method": method_name,
            "requested_radio": to_table(experiment.radio),
            "files": {name: _fingerprint(text) for name, text in texts.items()},
        }
        written: list[Path] = []
        try:
            # The header comes first: of two runs that want one folder, only one can write it.
            for name, text in {_HEADER: json.dumps(header, indent=1) + "\n", **texts}.items():
                write_new(self.folder / name, text)
                written.append(self.folder / name)
        except BaseException:
            for path in written:
                path.unlink(missing_ok=True)
            raise

    def add(self, frame: int, capture: Capture) -> None:
        """Record a frame, counted from 0. Once this returns, no crash can lose it."""
        write_capture(_frame_path(self.folder, frame), capture, carrier_hz=self._carrier_hz)

    def log(self, line: str) -> None:
        """Keep a frame's result, as one line of JSON."""
        path = self.folder / _LOG
        try:
            with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(line.rstrip("\n") + "\n")
        except OSError as error:
            raise write_failed(path, error) from error


class RunReader:
    """A recorded run, as it was when it was opened. `experiment` has the settings read back."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        if not _is_run(self.folder):
            raise InputError(f"{folder} is not a run's folder: it holds no {_HEADER}.")
        self._notes: list[str] = []
        header = self._header()
        method, files = header.get("method"), header.get("files")
        self.method_name: str | None = method if isinstance(method, str) else None
        self._files: dict[str, Any] = files if isinstance(files, dict) else {}
        self.experiment: Experiment = load_experiment(self.folder / _EXPERIMENT)
        self._notes += [
            f"{name} was changed after the run, so the results may differ from the live ones."
            for name in (_EXPERIMENT, _CALIBRATION, _BACKGROUND)
            if self._changed(name)
        ]
        # The log shows frames that were lost from the end, and when a lost frame was taken.
        self._times_s = _logged_times(self.folder / _LOG)
        self._count = max([*_frame_numbers(self.folder), *self._times_s], default=-1) + 1

    @property
    def calibration_json(self) -> str | None:
        return self._stored(_CALIBRATION)

    @property
    def background_json(self) -> str | None:
        return self._stored(_BACKGROUND)

    def __len__(self) -> int:
        return self._count

    def read(self, index: int) -> Capture:
        """A frame's capture. A damaged one is flagged, has a note, and may hold no samples."""
        if not 0 <= index < self._count:
            raise IndexError(f"{self.folder} has {self._count} frames, and no frame {index}.")
        radio = self.experiment.radio
        base = _frame_path(self.folder, index)
        try:
            capture = read_capture(base)
        except InputError as error:
            note = self._loss(index) or str(error)
        else:
            if len(capture.samples) == len(radio.rx_channels):
                return replace(capture, notes=(*capture.notes, *self._notes))
            note = f"{base} has {len(capture.samples)} channels, not {len(radio.rx_channels)}."
        return Capture(
            np.zeros((len(radio.rx_channels), 0), np.complex64),
            radio.sample_rate_hz,
            time_s=self._lost_time_s(index),
            flags=(Flag.DAMAGED,),
            notes=(note, *self._notes),
        )

    def _header(self) -> dict[str, Any]:
        path = self.folder / _HEADER
        try:
            header = read_json(path)
            if not isinstance(header, dict):
                raise InputError(f"{path} is not a run's header.")
        except InputError as error:
            self._notes.append(f"{error} The run is replayed from its other files.")
            return {}
        check_version(path, header.get("version"), _VERSION)
        return header

    def _stored(self, name: str) -> str | None:
        path = self.folder / name
        if path.exists() and (name in self._files or not self._files):
            return read_text(path)
        if name in self._files:
            raise InputError(
                f"{path} is missing, but the run used it. Put it back, or give another with "
                f"--{path.stem}."
            )
        return None

    def _changed(self, name: str) -> bool:
        with suppress(InputError):
            text = self._stored(name)
            return text is not None and self._files.get(name) not in (None, _fingerprint(text))
        return False

    def _loss(self, index: int) -> str | None:
        """What became of a frame that has no meta file."""
        base = _frame_path(self.folder, index)
        if base.with_suffix(".sigmf-meta").exists():
            return None
        if index == self._count - 1 and any(self.folder.glob(f"{base.name}.*{PARTIAL}")):
            return f"{base} is incomplete: the run was killed while it wrote this frame."
        if not base.with_suffix(".sigmf-data").exists():
            return f"{base} is missing: both its meta file and its data file are gone."
        if index == self._count - 1 and index not in self._times_s:
            return (
                f"{base}.sigmf-meta is missing: the run was killed while it wrote this frame, "
                "or the meta file was lost."
            )
        return None

    def _lost_time_s(self, index: int) -> float:
        known = max((frame for frame in self._times_s if frame <= index), default=0)
        return self._times_s.get(known, 0.0) + (index - known) * self.experiment.frame.duration_s


def _frame_path(folder: Path, frame: int) -> Path:
    return folder / f"frame-{frame:06d}"


def _frame_numbers(folder: Path) -> set[int]:
    matches = (_FRAME.fullmatch(path.name) for path in folder.iterdir())
    return {int(match[1]) for match in matches if match and match[2]}


def _is_run(folder: Path) -> bool:
    with suppress(InputError):
        header = read_json(folder / _HEADER)
        if isinstance(header, dict) and header.get("format") == _FORMAT:
            return True
    described = (folder / _HEADER).is_file() or (folder / _EXPERIMENT).is_file()
    return described and bool(_frame_numbers(folder))


def _logged_times(path: Path) -> dict[int, float]:
    times_s = {}
    start = re.compile(rb'\{"frame": (\d{1,8}), "time_s": (-?\d+\.\d+(?:e[-+]\d+)?|\d+e-\d+),')
    with suppress(OSError), path.open("rb") as file:
        while line := file.readline(2**20):
            if (match := start.match(line)) and math.isfinite(time_s := float(match[2])):
                times_s[int(match[1])] = time_s
    return times_s


def _fingerprint(text: str) -> str:
    """A hash that a change of encoding or line endings leaves alone."""
    return hashlib.sha256(" ".join(text.split()).encode(errors="backslashreplace")).hexdigest()


def _software() -> str:
    try:
        return f"isac-testbed {metadata.version('isac-testbed')}"
    except metadata.PackageNotFoundError:
        return "isac-testbed"
