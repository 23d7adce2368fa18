"""A live run's captures, which go on when a radio that dropped out comes back."""

from __future__ import annotations

import logging
import threading
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from experiments.experiment import Experiment
from experiments.link.stages import transmit_samples
from experiments.session import Session, actual_settings, open_radio
from testbed import Capture, Flag, IsacError, RadioError, RadioLostError
from testbed.capture import ordered
from testbed.link import Sender

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 5.0
notices = logging.getLogger(__name__)


class Captures:
    """One thread takes, and any may close. `asked` is opened again if the radio is lost."""

    def __init__(self, session: Session, sender: Sender | None, asked: Experiment | None) -> None:
        self.experiment, self._session, self._radio = session.experiment, session, session.radio
        self._sender, self._asked, self._is_loaded = sender, asked, False
        self._closing, self._lock = threading.Event(), threading.Lock()
        self._latest: tuple[float, datetime | None] | None = None
        self._shift_s, self._wait_s = 0.0, _FIRST_WAIT_S
        self.is_lost = False

    def take(self, frame: int) -> Capture:
        while True:
            try:
                if self.is_lost:
                    self._reopen()
                capture = self._capture(frame)
                break
            except RadioError as error:  # a board that is starting up fails in many ways
                may_return = self.is_lost or isinstance(error, RadioLostError)
                if not (may_return and self._asked and self._latest) or self._closing.is_set():
                    raise
                if not self.is_lost:
                    notices.warning("%s Trying again until it answers.", error)
                self.is_lost = True
                with suppress(RadioError):
                    self._radio.close()
        if self.is_lost:
            capture, self.is_lost, self._wait_s = self._after_gap(capture), False, _FIRST_WAIT_S
        if self._shift_s:
            capture = replace(capture, time_s=capture.time_s + self._shift_s)
        self._latest = capture.time_s, capture.utc
        return capture

    def close(self) -> None:
        """This also ends a capture or a wait that is under way."""
        with self._lock:
            self._closing.set()
        self._radio.close()

    def _capture(self, frame: int) -> Capture:
        if self._sender is None:
            return self._session.capture()
        payload = self._sender.payload(frame)
        if not self._is_loaded or self._sender.frames > 1:
            self._radio.transmit(transmit_samples(self.experiment, payload))
            self._is_loaded = True
        return replace(self._session.capture(), payload=payload)

    def _reopen(self) -> None:
        """The new radio sends only once `close` can reach it."""
        assert self._asked is not None
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, _LONGEST_WAIT_S)
        radio = None if self._closing.wait(wait_s) else open_radio(self._asked)
        with self._lock:
            self._radio = radio or self._radio
            is_closing = self._closing.is_set()
        if is_closing or radio is None:
            self._radio.close()
            raise RadioLostError("The run ended while the radio was lost.")
        if actual_settings(radio) != self.experiment.radio:
            raise IsacError("The radio came back with other settings. Start a new run.")
        self._session, self._is_loaded = Session(self._asked, radio).__enter__(), False

    def _after_gap(self, capture: Capture) -> Capture:
        """A new driver counts its time from zero, so the wall clock bridges the gap."""
        assert self._latest is not None
        (latest_s, latest_utc), gap_s = self._latest, self.experiment.frame.duration_s
        if capture.utc and latest_utc:
            gap_s = max(gap_s, (capture.utc - latest_utc).total_seconds())
        self._shift_s = latest_s + gap_s - capture.time_s
        note = f"The radio dropped out and was opened again. {gap_s:.1f} s have no frames."
        return replace(
            capture, flags=ordered([*capture.flags, Flag.GAP]), notes=(*capture.notes, note)
        )
