"""Recording a run, so that a crash at any moment loses at most the frame being written."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from experiments._schema import to_table
from experiments.experiment import Experiment
from experiments.experiment_file import dump_experiment
from experiments.run_folder import _layout as layout
from radio import RadioSettings
from testbed import Capture, InputError
from testbed._files import PathLike, write_failed
from testbed._text import write_new
from testbed.recording import write_capture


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
    if (folder / layout.HEADER).exists() or layout.frame_numbers(folder):
        raise InputError(
            f"{folder} already holds a run, and nothing is overwritten. Choose another folder."
        )
    for name in (layout.EXPERIMENT, layout.CALIBRATION, layout.BACKGROUND, layout.LOG):
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}, which a run writes, and nothing is overwritten. "
                "Choose another folder."
            )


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
            layout.EXPERIMENT: dump_experiment(replace(experiment, radio=settings)),
            layout.CALIBRATION: calibration_json,
            layout.BACKGROUND: background_json,
        }
        texts = {name: text for name, text in given.items() if text is not None}
        header = {
            "format": layout.FORMAT,
            "version": layout.VERSION,
            "software": _software(),
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "method": method_name,
            "requested_radio": to_table(experiment.radio),
            "files": {name: layout.fingerprint(text) for name, text in texts.items()},
        }
        written: list[Path] = []
        try:
            # The header comes first: of two runs that want one folder, only one can write it.
            for name, text in {layout.HEADER: json.dumps(header, indent=1) + "\n", **texts}.items():
                write_new(self.folder / name, text)
                written.append(self.folder / name)
        except BaseException:
            for path in written:
                path.unlink(missing_ok=True)
            raise

    def add(self, frame: int, capture: Capture) -> None:
        """Record a frame, counted from 0. Once this returns, no crash can lose it."""
        write_capture(layout.frame_path(self.folder, frame), capture, carrier_hz=self._carrier_hz)

    def log(self, line: str) -> None:
        """Keep a frame's result, as one line of JSON."""
        path = self.folder / layout.LOG
        try:
            with path.open("a", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(line.rstrip("\n") + "\n")
        except OSError as error:
            raise write_failed(path, error) from error


def _software() -> str:
    try:
        return f"isac-testbed {metadata.version('isac-testbed')}"
    except metadata.PackageNotFoundError:
        return "isac-testbed"
