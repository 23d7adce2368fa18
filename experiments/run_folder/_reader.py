"""Reading a run back, whatever has happened to it."""

from __future__ import annotations

import hashlib
import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from experiments._config.schema import to_table
from experiments.experiment import Experiment
from experiments.experiment_file import experiment_from_table, read_tables
from experiments.link.settings import as_recorded
from experiments.result import FrameResult
from experiments.run_folder import _layout as layout
from experiments.run_folder._record import kept_result
from testbed import Capture, Cube, Flag, Grid, InputError, Reception
from testbed.capture import ordered
from testbed.cubefile import read_cube_file
from testbed.cubefile.frames import on_grid
from testbed.link import Sender
from testbed.recording import read_capture
from testbed.recording.meta import Fields
from testbed.support.checks import check_choice
from testbed.support.files import PARTIAL, PathLike, check_version
from testbed.support.text import read_json, read_text

_MAX_LINE_BYTES = 2**26


def needs(wanted: str, subject: str, path: PathLike, kept: str) -> InputError:
    """The refusal of a job for which a run kept too little."""
    return InputError(
        f"{subject} needs the {wanted}, but {path} holds only {kept}. "
        f"Use a run that was recorded with --keep {wanted}."
    )


class RunReader:
    """A recorded run, as it was when it was opened. `experiment` has the settings read back.

    `keep` says what it holds: `"samples"` for `read`, or `"cubes"` or `"results"` for `read_kept`.

    Args:
        folder: The run.
        if_lost: Stands in for the run's own experiment file if that is missing or unreadable.
    """

    def __init__(self, folder: PathLike, *, if_lost: Experiment | None = None) -> None:
        self.folder = Path(folder).absolute()
        if not layout.is_run(self.folder):
            raise InputError(f"{folder} is not a run's folder: it holds no {layout.HEADER}.")
        self._notes: list[str] = []
        header = self._header()
        files, kinds = header.get("files"), ("method", "detector", "tracker")
        self.own_parts = {key: header[key] for key in kinds if isinstance(header.get(key), str)}
        self._files: dict[str, Any] = files if isinstance(files, dict) else {}
        self.experiment: Experiment = self._experiment(if_lost, header.get("requested_radio"))
        self._notes += [
            f"{name} was changed after the run, so the results may differ from the live ones."
            for name in (layout.EXPERIMENT, layout.CALIBRATION, layout.BACKGROUND)
            if self._changed(name)
        ]
        grid = self.experiment.waveform.grid
        if grid is not None and header.get("grid_sha256", grid.digest) != grid.digest:
            self._notes.append(f"{layout.GRID} is not the grid that the run sent. Put that back.")
        self._has_file = "sent_sha256" in header or not header
        self._sender = self._read_sender(header.get("sent_sha256"))
        # The log shows frames that were lost from the end, and when a lost frame was taken.
        self._times_s, self._places = _logged(self.folder / layout.LOG)
        self._cubes = layout.cubes_of(self.folder)
        self.keep: str = header.get("keep") or self._found_kept()
        check_choice(f"{self.folder / layout.HEADER}: keep", self.keep, layout.KEEPS)
        fields = Fields(header, str(self.folder / layout.HEADER))
        self.cube_file_start_s = fields.number("cube_file_start_s")
        self.first_frame = fields.count("first_frame") or 0
        self._count = max([*layout.frame_numbers(self.folder), *self._times_s], default=-1) + 1

    @property
    def calibration_json(self) -> str | None:
        return self._stored(layout.CALIBRATION)

    @property
    def has_calibration(self) -> bool:
        """Whether the run used one, which its cubes then have in them."""
        return layout.CALIBRATION in self._files or (self.folder / layout.CALIBRATION).exists()

    @cached_property
    def grid(self) -> Grid:
        """The usual axes of a frame's cube."""
        if self.cube_file_start_s is not None:
            for index, time_s in self._times_s.items():
                with suppress(InputError):
                    return self._cube(index, time_s).grid
        return self.experiment.grid

    @property
    def background_json(self) -> str | None:
        return self._stored(layout.BACKGROUND)

    def __len__(self) -> int:
        return self._count

    def read(self, index: int) -> Capture:
        """A frame's capture. A damaged one is flagged, has a note, and may hold no samples.

        Args:
            index: The frame's number, from 0.
        """
        if not 0 <= index < self._count:
            raise IndexError(f"{self.folder} has {self._count} frames, and no frame {index}.")
        if self.keep != "samples":
            raise needs("samples", "This", self.folder, self.keep)
        radio = self.experiment.radio
        base = layout.frame_path(self.folder, index)
        try:
            capture = read_capture(base)
        except InputError as error:
            note = self._loss(index) or str(error)
        else:
            if len(capture.samples) == len(radio.rx_channels):
                return self._with_link(
                    replace(capture, notes=(*capture.notes, *self._notes)), index
                )
            note = f"{base} has {len(capture.samples)} channels, not {len(radio.rx_channels)}."
        return Capture(
            np.zeros((len(radio.rx_channels), 0), np.complex64),
            radio.sample_rate_hz,
            time_s=self._lost_time_s(index),
            flags=(Flag.DAMAGED,),
            notes=(note, *self._notes),
        )

    def read_kept(self, index: int) -> FrameResult:
        """A frame of a run without samples: its cube, or else its targets and detections.

        Args:
            index: The frame's number, from 0.
        """
        path, grid, faults = self.folder / layout.LOG, self.experiment.grid, []
        try:
            result, has_cube = kept_result(self._line(index), index, grid)
        except InputError as error:
            faults.append(f"{path} has lost frame {index}: {error}.")
            time_s, has_cube = self._lost_time_s(index), False
            result = FrameResult(frame=index, time_s=time_s, flags=(), targets=[])
        if has_cube and self.keep == "cubes":
            try:
                cube = self._cube(index, result.time_s)
                clock_s = (self.cube_file_start_s or 0.0) + result.time_s
                result = replace(result, cube=on_grid(cube, self.grid, clock_s))
            except InputError as error:
                faults.append(str(error))
        added, told = (*faults, *self._notes), result.reception or Reception()
        return replace(
            result,
            flags=ordered([*result.flags, *[Flag.DAMAGED] * len(faults)]),
            notes=(*result.notes, *added),
            reception=replace(told, notes=(*told.notes, *added)),
            tx_position_m=self.experiment.array.tx_position_m,
        )

    def _line(self, index: int) -> bytes:
        with suppress(KeyError, OSError), (self.folder / layout.LOG).open("rb") as file:
            file.seek(self._places[index])
            return file.readline(_MAX_LINE_BYTES)
        raise InputError("it has no line, as when a run is killed while it writes")

    def _cube(self, index: int, time_s: float) -> Cube:
        base = layout.frame_path(self._cubes, index)
        paths = [base.with_suffix(ending) for ending in (".npz", ".mat")]
        cube = read_cube_file(next(filter(Path.exists, paths), paths[0])).cube
        clock_s = (self.cube_file_start_s or 0.0) + time_s
        grid = replace(cube.grid, symbol_times_s=cube.grid.symbol_times_s - clock_s)
        return Cube(cube.z, grid)

    def _found_kept(self) -> str:
        """For a header that is lost, or older than the key."""
        if not layout.logs_frames(self.folder):
            return "samples"
        return "cubes" if any(self._cubes.glob("frame-*")) else "results"

    @property
    def has_user(self) -> bool:
        """Whether a simulated user's samples were recorded."""
        return self.experiment.link is not None and (self.folder / layout.USER).is_dir()

    def read_user(self, index: int) -> Capture:
        """What the simulated user heard of a frame. If that is lost, it holds no samples.

        Args:
            index: The frame's number, from 0.
        """
        try:
            return read_capture(layout.frame_path(self.folder / layout.USER, index))
        except InputError as error:
            nothing, rate_hz = np.zeros((1, 0), np.complex64), self.experiment.radio.sample_rate_hz
            return Capture(nothing, rate_hz, flags=(Flag.DAMAGED,), notes=(str(error),))

    def _with_link(self, capture: Capture, index: int) -> Capture:
        if (pattern := self.experiment.pattern) is None:
            return capture
        payload = None if self._has_file else b"".join(pattern.frame.blocks)
        user = self.read_user(index) if self.has_user else None
        return replace(
            capture,
            payload=self._sender.payload(index) if self._sender else payload,
            user=user,
            notes=(*capture.notes, *(user.notes if user else ())),
        )

    def _read_sender(self, sha256: object) -> Sender | None:
        if sha256 is None or self.experiment.pattern is None:
            return None
        with suppress(OSError):
            data = (self.folder / layout.SENT).read_bytes()
            if hashlib.sha256(data).hexdigest() == sha256:
                return Sender(self.experiment.pattern.frame, data)
        self._notes.append(f"{layout.SENT} is lost or changed, so the payload is read off the air.")
        return None

    def _header(self) -> dict[str, Any]:
        path = self.folder / layout.HEADER
        try:
            header = read_json(path)
            if not isinstance(header, dict):
                raise InputError(f"{path} is not a run's header.")
        except InputError as error:
            self._notes.append(f"{error} The run is replayed from its other files.")
            return {}
        check_version(path, header.get("version"), layout.VERSION)
        return header

    def _experiment(self, if_lost: Experiment | None, requested: object) -> Experiment:
        try:
            path = self.folder / layout.EXPERIMENT
            return experiment_from_table(as_recorded(read_tables(path)), path)
        except InputError as error:
            if if_lost is None:
                raise InputError(
                    f"The run's experiment is lost: {error}\n"
                    "Put it back, or give the file that it was run from with --experiment."
                ) from None
        given = to_table(if_lost.radio)
        for key in ("carrier_hz", "sample_rate_hz", "rx_channels"):
            if isinstance(requested, dict) and requested.get(key, given[key]) != given[key]:
                raise InputError(
                    f"The experiment does not fit the run in {self.folder}: "
                    f"radio.{key} is {given[key]}, but the run asked for {requested[key]}."
                )
        self._notes.append(
            f"{layout.EXPERIMENT} is lost, so nothing confirms that the given array is the run's."
        )
        return if_lost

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
            return text is not None and self._files.get(name) not in (
                None,
                layout.fingerprint(text),
            )
        return False

    def _loss(self, index: int) -> str | None:
        """What became of a frame that has no meta file."""
        base = layout.frame_path(self.folder, index)
        if base.with_suffix(".sigmf-meta").exists():
            return None
        if index not in self._times_s and any(self.folder.glob(f"{base.name}.*{PARTIAL}")):
            return f"{base} is incomplete: the run was killed while it wrote this frame."
        if not base.with_suffix(".sigmf-data").exists():
            return f"{base} is missing: both its meta file and its data file are gone."
        if index >= self._count - layout.WRITERS and index not in self._times_s:
            return (
                f"{base}.sigmf-meta is missing: the run was killed while it wrote this frame, "
                "or the meta file was lost."
            )
        return None

    def _lost_time_s(self, index: int) -> float:
        known = max((frame for frame in self._times_s if frame <= index), default=0)
        return self._times_s.get(known, 0.0) + (index - known) * self.experiment.frame.duration_s


def _logged(path: Path) -> tuple[dict[int, float], dict[int, int]]:
    """Each frame's time, and the byte at which its line starts."""
    times_s, places = {}, {}
    start = re.compile(rb'\{"frame": (\d{1,8}), "time_s": (-?\d+\.\d+(?:e[-+]\d+)?|\d+e-\d+),')
    with suppress(OSError), path.open("rb") as file:
        while line := file.readline(_MAX_LINE_BYTES):
            if (match := start.match(line)) and math.isfinite(time_s := float(match[2])):
                times_s[int(match[1])] = time_s
                places[int(match[1])] = file.tell() - len(line)
    return times_s, places
