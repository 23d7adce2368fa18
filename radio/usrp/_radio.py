"""Transmitting and capturing on a USRP, both by its one clock."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from radio.budget import NOTICE_S
from radio.cables import USB_2, USB_3, Cable
from radio.hardware.address import checked_address
from radio.hardware.base import Hardware, Span, checked_samples, forget_locals
from radio.interface import RadioSettings
from radio.usrp._connection import UHD_ERRORS, connect, one_line
from radio.usrp._library import load_uhd
from radio.usrp._notice import Notice
from radio.usrp._reports import judge_burst, read_events
from radio.usrp._senders import Replayed, Streamed
from radio.usrp._streams import (
    Outcome,
    abandon_window,
    receive_window,
    request_window,
    stream_arguments,
)
from radio.usrp._tuning import Tuner
from radio.usrp._versions import is_on_usb_3, versions_of
from testbed import Capture, Flag, IsacError, RadioError, RadioLostError
from testbed.support.arrays import ComplexArray
from testbed.support.checks import check_span
from testbed.support.utc import utc_at

_BITS = 16  # of UHD's sc16, whose upper 12 are what sc12 keeps
# These times are chosen by us. None has been tuned on a physical radio.
_LEAD_IN_S = 1.25e-3  # of transmission before the window: any latency, and the amplifier's settling
_LEAD_OUT_S = 0.25e-3
_LONGEST_NOTICE_S = 1.6
_TIMEOUT_S = 1.0
_LATE_AGAIN = "Transmit samples are missing: they reached the radio late, twice."


class UsrpRadio(Hardware):
    """A USRP. It transmits only during a capture, in a burst that covers the whole window.

    Each window opens on the first sample of the transmitted cycle, by the device's clock.

    Args:
        settings: The device's address, and what to set it to.
    """

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__(settings)
        self._address = checked_address(settings)
        self._stop = threading.Event()
        self._uhd = load_uhd()
        self._is_loaded = False
        self._first_s: float | None = None
        self._epoch_s = math.nan  # the computer's time when the device's clock read zero
        self._notice = Notice(NOTICE_S)
        self._tuner: Any = None
        self._sender: Any = None
        self._usrp, opened = connect(self._uhd, settings)
        with self._opening(), self._translating_errors():
            self._tuner = Tuner(self._uhd, self._usrp, settings)
            self._tuner.mute()
            self._tuner.set_clocks()
            self._open_streams(settings, opened)
            self.settings = self._tuner.tune()

    def _open_streams(self, settings: RadioSettings, opened: str) -> None:
        uhd, wire_format, channel = self._uhd, self._tuner.wire_format, settings.tx_channel
        if settings.receive_only:
            pass
        elif settings.tx_replay:
            self._sender = Replayed(uhd, self._usrp, opened, channel)
            self._tuner.set_rate()  # a new path through the FPGA may have changed it
        else:
            senders, is_rfnoc = self._tuner.senders, self._tuner.is_rfnoc
            self._sender = Streamed(uhd, self._usrp, senders, channel, wire_format, is_rfnoc)
        self._rx = self._usrp.get_rx_stream(
            stream_arguments(uhd, settings.rx_channels, wire_format)
        )

    def transmit(self, samples: ComplexArray) -> None:
        with self._in_use():
            samples = checked_samples(samples, self.settings)
            if self._sender is not None:
                self._is_loaded = False  # an upload that fails leaves neither cycle whole
                with self._translating_errors():
                    self._sender.load(np.roll(samples, self._lead_in))
                self._is_loaded = True

    def describe(self) -> dict[str, str]:
        with self._in_use(), self._translating_errors():
            return versions_of(self._uhd, self._usrp)

    def cable(self) -> Cable | None:
        with self._in_use(), self._translating_errors():
            return {True: USB_3, False: USB_2, None: None}[is_on_usb_3(self._usrp)]

    def gain_spans(self) -> tuple[Span, Span]:
        with self._in_use(), self._translating_errors():
            spans: tuple[Span, Span] = self._tuner.gain_spans()
            return spans

    def set_gains(self, rx_gain_db: float, tx_attenuation_db: float) -> None:
        with self._in_use(), self._translating_errors():
            gain_db, less_db = self._tuner.set_gains(rx_gain_db, tx_attenuation_db)
            self.settings = replace(self.settings, rx_gain_db=gain_db, tx_attenuation_db=less_db)

    def retune(self) -> None:
        with self._in_use(), self._translating_errors():
            self._tuner.retune()

    def capture(self, count: int) -> Capture:
        check_span("count", count, 1)
        rate_hz = self.settings.sample_rate_hz
        samples = np.empty((len(self.settings.rx_channels), count), np.complex64)
        samples.fill(0)  # takes the page faults now, and not while the stream runs
        with self._in_use(), self._translating_errors():
            start_s, outcomes = self._exchange_in_time(samples)
            self._require_open()
            remarks, self._tuner.notes = self._tuner.notes, []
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
            utc=utc_at(self._epoch_s + middle_s),
            bits=_BITS,
            frame_start=None if self.settings.receive_only else 0.0,
            flags=(Flag.OVERFLOW,) if notes else (),
            notes=(*notes, *remarks),
        )

    @property
    def _lead_in(self) -> int:
        return math.ceil(_LEAD_IN_S * self.settings.sample_rate_hz)

    def _exchange_in_time(self, samples: ComplexArray) -> tuple[float, list[Outcome]]:
        """Take again, with more notice, what started late.

        A burst that is late twice while its window is not has a slow link, which notice does not
        cure. That costs its frame, and not the run.
        """
        notice_s, late_bursts = self._notice.usual_s, 0
        while True:
            start_s, (received, *sent) = self._exchange(samples, notice_s)
            if not (received.late or any(outcome.late for outcome in sent)):
                self._notice.served(notice_s)
                return start_s, [received, *sent]
            late_bursts += not received.late
            if late_bursts > 1:
                return start_s, [received, *sent, Outcome(notes=[_LATE_AGAIN])]
            if received.late and notice_s >= _LONGEST_NOTICE_S:
                raise RadioError(
                    f"Timed commands reach the USRP late, even {notice_s:g} s ahead. "
                    "Check the link, and that no other program sets its clock."
                )
            notice_s = min(2 * notice_s, _LONGEST_NOTICE_S)

    def _exchange(self, samples: ComplexArray, notice_s: float) -> tuple[float, list[Outcome]]:
        """One attempt: the window's start by the device's clock, and how RX and then TX fared."""
        self._require_open()
        uhd, rate_hz, count = self._uhd, self.settings.sample_rate_hz, samples.shape[1]
        sender, before = self._sender, self._lead_in
        if self._is_loaded:
            sender.prepare(before + count + math.ceil(_LEAD_OUT_S * rate_hz))
            read_events(sender.message)  # discard an earlier burst's, which may lack time stamps
        asked_s, now_s, answered_s = time.time(), self._now_s(), time.time()
        self._epoch_s = (asked_s + answered_s) / 2 - now_s  # anew each time, as the clocks drift
        # On a whole sample, so that the latency between the two streams is the same every time.
        tick = math.ceil((now_s + notice_s) * rate_hz)
        tx_start, rx_start = (uhd.types.TimeSpec.from_ticks(tick + n, rate_hz) for n in (0, before))
        start_s, timeout_s = rx_start.get_real_secs(), notice_s + _TIMEOUT_S
        request_window(uhd, self._rx, count, rx_start)
        if not self._is_loaded:
            return start_s, [receive_window(uhd, self._rx, samples, rx_start, rate_hz, timeout_s)]
        stop = self._stop
        # The device holds only a few milliseconds, so sending and receiving must overlap.
        with ThreadPoolExecutor(1, "usrp-tx") as pool:
            sending = pool.submit(sender.send, tx_start, timeout_s, stop)
            try:
                self._wait_for_tx_queue(sending, now_s, notice_s)
                received = receive_window(uhd, self._rx, samples, rx_start, rate_hz, timeout_s)
                sent = sending.result()
            except BaseException:
                stop.set()
                self._stop = threading.Event()
                with suppress(*UHD_ERRORS):
                    sender.stop()
                    abandon_window(uhd, self._rx, len(samples))
                raise
        due_s, end_s = tx_start.get_real_secs(), start_s + count / rate_hz
        reported = judge_burst(read_events(sender.message, due_s), due_s, end_s, sender.queue_depth)
        return start_s, [received, sent, reported]

    def _wait_for_tx_queue(self, sending: Future[Outcome], now_s: float, notice_s: float) -> None:
        """Leave the link to the sender until its burst is queued or the start draws near."""
        for _ in range(round(_TIMEOUT_S / NOTICE_S * 10)):
            if wait([sending], notice_s / 4).done or self._now_s() >= now_s + notice_s / 2:
                return

    def _now_s(self) -> float:
        return float(self._usrp.get_time_now().get_real_secs())

    def _interrupt(self) -> None:
        self._stop.set()
        # A burst ends by itself, so a device that no longer answers is silent already.
        if self._tuner is not None:
            with suppress(*UHD_ERRORS):
                self._tuner.mute()
                if self._sender is not None:
                    self._sender.stop()

    def _release(self) -> None:
        self._interrupt()
        self._sender = self._rx = None  # before the device that they point to
        self._tuner = self._usrp = None

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            forget_locals(error)  # they would keep the device claimed
            if isinstance(error, UHD_ERRORS) and not isinstance(error, IsacError):
                raise self._lost(one_line(error)) from error
            raise

    def _lost(self, reason: str) -> RadioLostError:
        return RadioLostError(
            f"The USRP at {self._address} stopped answering or refused a command ({reason}). "
            "Check its cable and power; `uhd_usrp_probe` should describe it."
        )


def _restore_counts(samples: ComplexArray) -> None:
    """Undo UHD's division of the wire's 16-bit counts by 32767, and divide them by 32768."""
    parts = samples.view(np.float32)
    parts *= 2 ** (_BITS - 1) - 1
    np.clip(np.rint(parts, out=parts), -(2 ** (_BITS - 1)), 2 ** (_BITS - 1) - 1, out=parts)
    parts *= 2.0 ** (1 - _BITS)
