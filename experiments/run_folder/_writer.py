"""Recording a run, so that a crash at any moment loses only what is being written."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import numpy as np

from experiments._config.schema import to_table
from experiments._output.places import check_writable
from experiments.experiment import Experiment
from experiments.experiment_file import dump_experiment
from experiments.result import FrameResult
from experiments.run_folder import _layout as layout
from experiments.run_folder._cubes import save_frame
from experiments.run_folder._record import kept_line
from radio import RadioSettings
from testbed import Capture, InputError
from testbed.recording import write_capture
from testbed.support.files import PathLike, create, write_failed
from testbed.support.text import write_new


def check_free(folder: PathLike) -> None:
    """Refuse a folder in which a new run would overwrite something, or cannot be written.

    Args:
        folder: It need not exist.
    """
    folder = Path(folder)
    check_writable(folder)
    if not folder.exists():
        return
    if (folder / layout.HEADER).exists() or any(
        place.is_dir() and layout.frame_numbers(place) for place in (folder, folder / layout.USER)
    ):
        raise InputError(
            f"{folder} already holds a run, and nothing is overwritten. Choose another folder."
        )
    for name in (
        layout.EXPERIMENT,
        layout.CALIBRATION,
        layout.BACKGROUND,
        layout.LOG,
        layout.SENT,
        layout.GRID,
    ):
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}, which a run writes, and nothing is overwritten. "
                "Choose another folder."
            )


class RunWriter:
    """Records a run.

    Args:
        folder: Must hold no run yet.
        experiment: As it was asked for.
        settings: As the radio read them back.
        calibration_json: The calibration in use, if any.
        background_json: The background in use, if any.
        own_parts: The names of a user's method, detector and tracker, which no experiment holds.
        sent: The file that a link carries, if any.
        keep: `"samples"`, `"cubes"` or `"results"`.
        start_s: For the frames of a cube file, its time at the first. The experiment is then
            marked as a stand-in.
        first_frame: The number of the first, where it is a part of another run.
        holds_cubes: False for an export, whose cubes are in a folder of their own.
    """

    def __init__(
        self,
        folder: PathLike,
        experiment: Experiment,
        settings: RadioSettings,
        *,
        calibration_json: str | None = None,
        background_json: str | None = None,
        own_parts: dict[str, str] | None = None,
        sent: bytes | None = None,
        keep: str = "samples",
        start_s: float | None = None,
        first_frame: int = 0,
        holds_cubes: bool = True,
    ) -> None:
        check_free(folder)
        self.folder = Path(folder).absolute()
        self._carrier_hz, self._keep, self._start_s = settings.carrier_hz, keep, start_s or 0.0
        self._holds_cubes = holds_cubes
        self._grid = replace(experiment, radio=settings).grid
        given = {
            layout.EXPERIMENT: dump_experiment(
                replace(experiment, radio=settings), grid_file=layout.GRID
            ),
            layout.CALIBRATION: calibration_json,
            layout.BACKGROUND: background_json,
        }
        texts = {name: text for name, text in given.items() if text is not None}
        header: dict[str, object] = {
            "format": layout.FORMAT,
            "version": 1 if keep == "samples" else layout.VERSION,  # which older releases can read
            "keep": keep,
            "software": _software(),
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            **(own_parts or {}),
            "requested_radio": to_table(experiment.radio),
            "files": {name: layout.fingerprint(text) for name, text in texts.items()},
        }
        if start_s is not None:
            header["cube_file_start_s"] = start_s
        if first_frame:
            header["first_frame"] = first_frame
        if sent is not None:
            header["sent_sha256"] = hashlib.sha256(sent).hexdigest()
        if (grid := experiment.waveform.grid) is not None:
            header["grid_sha256"] = grid.digest
        written: list[Path] = []
        try:
            # The header comes first: of two runs that want one folder, only one can write it.
            for name, text in {layout.HEADER: json.dumps(header, indent=1) + "\n", **texts}.items():
                write_new(self.folder / name, text)
                written.append(self.folder / name)
            if grid is not None:
                with create(self.folder / layout.GRID) as file:
                    np.save(file, grid.values)
                written.append(self.folder / layout.GRID)
            if sent is not None:
                with create(self.folder / layout.SENT) as file:
                    file.write(sent)
        except BaseException:
            for path in written:
                path.unlink(missing_ok=True)
            raise

    def add(self, frame: int, capture: Capture) -> None:
        """Record a frame's samples, if they are kept. Once this returns, no crash can lose it.

        Threads may call it together.

        Args:
            frame: Its number, from 0.
            capture: Its samples, with the simulated user's if it has them.
        """
        if self._keep != "samples":
            return
        if capture.user is not None:
            path = layout.frame_path(self.folder / layout.USER, frame)
            write_capture(path, capture.user, carrier_hz=self._carrier_hz, sha512=False)
        path = layout.frame_path(self.folder, frame)
        write_capture(path, capture, carrier_hz=self._carrier_hz, sha512=False)

    def add_result(self, result: FrameResult) -> None:
        """Log a frame's result, after its cube if that is kept. Call it in the frames' order.

        Args:
            result: With its objects, if there are any.
        """
        if self._keep == "samples":
            self.log(result.to_json(details=True))
            return
        if self._keep == "cubes" and self._holds_cubes:
            save_frame(self.folder, result, "npz", self._start_s)
        self.log(kept_line(result, self._grid, with_estimates=self._keep == "results"))

    def log(self, line: str) -> None:
        """Keep a frame's result.

        Args:
            line: One line of JSON.
        """
        path = self.folder / layout.LOG
        try:
            with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(line.rstrip("\n") + "\n")
                if self._keep != "samples":  # nothing else holds what the line does
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            raise write_failed(path, error) from error


def _software() -> str:
    try:
        return f"isac-testbed {metadata.version('isac-testbed')}"
    except metadata.PackageNotFoundError:
        return "isac-testbed"
