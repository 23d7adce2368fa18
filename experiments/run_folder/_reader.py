"""Reading a run back, whatever has happened to it."""

from __future__ import annotations

import hashlib
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments._config.schema import to_table
from experiments.experiment import Experiment
from experiments.experiment_file import load_experiment
from experiments.run_folder import _layout as layout
from testbed import Capture, Flag, InputError
from testbed.link import Sender
from testbed.recording import read_capture
from testbed.support.files import PARTIAL, PathLike, check_version
from testbed.support.text import read_json, read_text


class RunReader:
    """A recorded run, as it was when it was opened. `experiment` has the settings read back.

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
        self._has_file = "sent_sha256" in header or not header
        self._sender = self._read_sender(header.get("sent_sha256"))
        # The log shows frames that were lost from the end, and when a lost frame was taken.
        self._times_s = _logged_times(self.folder / layout.LOG)
        self._count = max([*layout.frame_numbers(self.folder), *self._times_s], default=-1) + 1

    @property
    def calibration_json(self) -> str | None:
        return self._stored(layout.CALIBRATION)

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
            return load_experiment(self.folder / layout.EXPERIMENT)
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


def _logged_times(path: Path) -> dict[int, float]:
    times_s = {}
    start = re.compile(rb'\{"frame": (\d{1,8}), "time_s": (-?\d+\.\d+(?:e[-+]\d+)?|\d+e-\d+),')
    with suppress(OSError), path.open("rb") as file:
        while line := file.readline(2**20):
            if (match := start.match(line)) and math.isfinite(time_s := float(match[2])):
                times_s[int(match[1])] = time_s
    return times_s
