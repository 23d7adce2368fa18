"""Transmitting and capturing on a USRP, both by its one clock."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from radio._address import checked_address
from radio._hardware import Hardware, checked_samples, forget_locals
from radio.interface import RadioSettings
from radio.usrp._connection import UHD_ERRORS, connect, one_line
from radio.usrp._library import load_uhd
from radio.usrp._streams import (
    Outcome,
    abandon_window,
    read_reports,
    receive_window,
    request_window,
    send_burst,
)
from radio.usrp._tuning import Tuner
from testbed import Capture, Flag, IsacError, RadioError
from testbed._arrays import ComplexArray
from testbed._checks import check_span

_BITS = 16
_BEFORE_S = 1.25e-3  # of transmission before the window: any latency, and the amplifier's settling
_AFTER_S = 0.25e-3
_FIRST_NOTICE_S = 0.1  # how far ahead a burst is scheduled; doubled whenever that proves too short
_LONGEST_NOTICE_S = 1.6
_PATIENCE_S = 1.0


class UsrpRadio(Hardware):
    """A USRP. It transmits only during a capture, in a burst that covers the whole window.

    Each window opens on the first sample of the transmitted cycle, by the device's clock.
    """

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__()
        self._address = checked_address(settings)
        self._stop = threading.Event()
        self._uhd = load_uhd()
        self._cycle: ComplexArray | None = None
        self._burst: ComplexArray | None = None
        self._first_s: float | None = None
        self._notice_s = _FIRST_NOTICE_S
        self._tuner: Tuner | None = None
        self._usrp = connect(self._uhd, settings)
        with self._opening(), self._talking():
            self._tuner = Tuner(self._uhd, self._usrp, settings)
            self._tuner.mute()
            self._tuner.set_clocks()
            self._senders = self._tuner.senders
            self._tx = self._usrp.get_tx_stream(self._stream_arguments(self._senders))
            self._rx = self._usrp.get_rx_stream(self._stream_arguments(settings.rx_channels))
            self.settings = self._tuner.tune()

    def transmit(self, samples: ComplexArray) -> None:
        with self._in_use():
            self._cycle, self._burst = checked_samples(samples), None

    def capture(self, count: int) -> Capture:
        check_span("count", count, 1)
        rate_hz = self.settings.sample_rate_hz
        samples = np.empty((len(self.settings.rx_channels), count), np.complex64)
        samples.fill(0)  # takes the page faults now, and not while the stream runs
        with self._in_use(), self._talking():
            start_s, outcomes = self._exchange(samples)
            while any(outcome.late for outcome in outcomes):
                if self._notice_s >= _LONGEST_NOTICE_S:
                    raise RadioError(
                        f"Timed commands reach the USRP late, even {self._notice_s:g} s ahead. "
                        "Check the link, and that no other program sets its clock."
                    )
                self._notice_s *= 2
                start_s, outcomes = self._exchange(samples)
            self._require_open()
        if any(outcome.silent for outcome in outcomes):
            raise self._lost("no samples moved")
        middle_s = start_s + count / rate_hz / 2
        if self._first_s is None:
            self._first_s = middle_s
        notes = tuple(note for outcome in outcomes for note in outcome.notes)
        _restore_counts(samples)
        return Capture(
            samples,
            rate_hz,
            time_s=middle_s - self._first_s,
            bits=_BITS,
            frame_start=0.0,
            flags=(Flag.OVERFLOW,) if notes else (),
            notes=notes,
        )

    def _exchange(self, samples: ComplexArray) -> tuple[float, list[Outcome]]:
        """One attempt: the window's start by the device's clock, and how each side fared."""
        self._require_open()
        uhd, rate_hz, count = self._uhd, self.settings.sample_rate_hz, samples.shape[1]
        before = math.ceil(_BEFORE_S * rate_hz)
        burst = self._burst_for(before, count + math.ceil(_AFTER_S * rate_hz))
        # On a whole sample, so that the latency between the two streams is the same every time.
        now_s = self._now_s()
        tick = math.ceil((now_s + self._notice_s) * rate_hz)
        tx_start, rx_start = (uhd.types.TimeSpec.from_ticks(tick + n, rate_hz) for n in (0, before))
        start_s, timeout_s = rx_start.get_real_secs(), self._notice_s + _PATIENCE_S
        request_window(uhd, self._rx, count, rx_start)
        if burst is None:
            return start_s, [receive_window(uhd, self._rx, samples, rx_start, rate_hz, timeout_s)]
        stop = self._stop = threading.Event()
        # The device holds only a few milliseconds, so sending and receiving must overlap.
        with ThreadPoolExecutor(1, "usrp-tx") as pool:
            sending = pool.submit(send_burst, uhd, self._tx, burst, tx_start, timeout_s, stop)
            try:
                self._let_fill(sending, now_s + self._notice_s / 2)
                received = receive_window(uhd, self._rx, samples, rx_start, rate_hz, timeout_s)
                sent = sending.result()
            except BaseException:
                stop.set()
                with suppress(*UHD_ERRORS):
                    abandon_window(uhd, self._rx, len(samples))
                raise
        reported = read_reports(uhd, self._tx, now_s, start_s + count / rate_hz)
        return start_s, [received, sent, reported]

    def _let_fill(self, sending: Future[Outcome], until_s: float) -> None:
        """Leave the link to the sender until its burst is queued or the start draws near."""
        for _ in range(round(_PATIENCE_S / _FIRST_NOTICE_S * 10)):
            if wait([sending], self._notice_s / 4).done or self._now_s() >= until_s:
                return

    def _burst_for(self, before: int, after: int) -> ComplexArray | None:
        if self._cycle is None:
            return None
        if self._burst is None or self._burst.shape[1] != before + after:
            self._burst = np.zeros((len(self._senders), before + after), np.complex64)
            row = self._senders.index(self.settings.tx_channel)
            self._burst[row] = np.resize(np.roll(self._cycle, before), before + after)
        return self._burst

    def _now_s(self) -> float:
        return float(self._usrp.get_time_now().get_real_secs())

    def _stream_arguments(self, channels: Any) -> Any:
        arguments = self._uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = list(channels)
        return arguments

    def _interrupt(self) -> None:
        self._stop.set()
        # A burst ends by itself, so a device that no longer answers is silent already.
        if self._tuner is not None:
            with suppress(*UHD_ERRORS):
                self._tuner.mute()

    def _release(self) -> None:
        self._interrupt()
        self._tx = self._rx = None  # before the device that they point to
        self._tuner = self._usrp = self._cycle = self._burst = None

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            forget_locals(error)  # they would keep the device claimed
            if isinstance(error, UHD_ERRORS) and not isinstance(error, IsacError):
                raise self._lost(one_line(error)) from error
            raise

    def _lost(self, reason: str) -> RadioError:
        return RadioError(
            f"The USRP at {self._address} stopped answering or refused a command ({reason}). "
            "Check its cable and power; `uhd_usrp_probe` should describe it."
        )


def _restore_counts(samples: ComplexArray) -> None:
    """Undo UHD's division of the wire's 16-bit counts by 32767, and divide them by 32768."""
    parts = samples.view(np.float32)
    parts *= 2 ** (_BITS - 1) - 1
    np.clip(np.rint(parts, out=parts), -(2 ** (_BITS - 1)), 2 ** (_BITS - 1) - 1, out=parts)
    parts *= 2.0 ** (1 - _BITS)
