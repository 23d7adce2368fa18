"""What the drivers of physical radios share: checks on settings, and a close that always ends."""

from __future__ import annotations

import atexit
import math
import signal
import threading
import traceback
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from radio.cables import Cable
from radio.hardware.emission import check_band, check_samples
from radio.interface import Radio, RadioSettings
from testbed import InputError, RadioError
from testbed.support.arrays import ComplexArray

Span = tuple[float, float]

RATE_TOLERANCE = 1e-5  # a clock tree rounds by a few hertz; a wrong divider is off by far more
LO_TOLERANCE_HZ = 1e3  # chosen: a synthesiser's step is a few hertz
_DETOUR_HZ = 150e6  # past the 100 MHz after which an AD9361's driver calibrates again
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Hardware(Radio):
    """A radio that any thread may close, at exit at the latest, undisturbed by signals.

    It transmits only in the ISM bands, unless `settings.licensed`.
    """

    _is_open = False

    def __init__(self, settings: RadioSettings) -> None:
        check_band(settings)  # before tuning, since the oscillator leaks
        self._lock = threading.RLock()

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """The device and the versions of its firmware and libraries. No address or serial."""

    @abstractmethod
    def gain_spans(self) -> tuple[Span, Span]:
        """What the device allows for `rx_gain_db` and for `tx_attenuation_db`."""

    @abstractmethod
    def set_gains(self, rx_gain_db: float, tx_attenuation_db: float) -> None:
        """Change both between captures, and read them back into `settings`.

        Args:
            rx_gain_db: The manual gain of every receiver.
            tx_attenuation_db: How far the transmitter is to be below its full power.
        """

    @abstractmethod
    def retune(self) -> None:
        """Tune away in silence and back again, so that each synthesiser must lock afresh."""

    def cable(self) -> Cable | None:
        """The cable that the device says it is on, if it says."""
        return None

    @abstractmethod
    def _interrupt(self) -> None:
        """Mute the transmitter and hurry a call that another thread is in. Never raises."""

    @abstractmethod
    def _release(self) -> None:
        """Silence the transmitter and let go of the device, however little of it was opened."""

    @contextmanager
    def _opening(self) -> Iterator[None]:
        self._is_open = True
        atexit.register(self.close)
        try:
            yield
        except BaseException:
            with suppress(RadioError):  # the first failure is the one to report
                self.close()
            raise

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        with self._lock:
            self._require_open()
            yield

    def _require_open(self) -> None:
        if not self._is_open:
            raise RadioError("The radio is closed. Open it again.")

    def close(self) -> None:
        with _signals_deferred():
            was_open, self._is_open = self._is_open, False
            if not self._lock.acquire(blocking=False):
                if was_open:
                    self._interrupt()
                self._lock.acquire()
            try:
                if was_open:
                    atexit.unregister(self.close)
                    self._release()
            finally:
                self._lock.release()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and its kin, and deliver them afterwards."""
    if threading.current_thread() is not threading.main_thread():
        yield  # handlers run in the main thread only
        return
    held: list[int] = []
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    before = {
        number: signal.signal(number, lambda caught, _: held.append(caught))
        for number in numbers
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in held:
            signal.raise_signal(number)


def forget_locals(error: BaseException) -> None:
    """Drop what the finished calls in the tracebacks of `error` and its cause still refer to."""
    for raised in (error, error.__cause__):
        if raised is not None:
            traceback.clear_frames(raised.__traceback__)


def checked_samples(samples: ComplexArray, settings: RadioSettings) -> ComplexArray:
    """Refuse what a converter would wrap around or play as noise, and what may not be sent."""
    samples = np.asarray(samples)
    if samples.ndim != 1 or not samples.size:
        raise InputError(f"samples must be one non-empty row, not shape {samples.shape}.")
    samples = np.array(samples, np.complex64)
    peak = np.abs(samples.view(np.float32)).max()
    if not peak <= 1:
        raise InputError(f"samples reach {peak:g}, but full scale is 1. Scale them down.")
    check_samples(settings, samples)
    return samples


def quantity(key: str, value: float) -> str:
    """A setting's value, in the unit that its key implies."""
    if key.endswith("_db"):
        return f"{value + 0.0:g} dB"
    if key == "sample_rate_hz":
        return f"{value / 1e6:.6g} MS/s"
    return f"{value / 1e9:.6g} GHz" if value >= 1e9 else f"{value / 1e6:.6g} MHz"


def span_error(key: str, value: float, span: Span, device: str) -> InputError:
    cure = "Choose a value in that span"
    if key == "carrier_hz":
        cure += ", or set radio.tune_hz if a converter follows the radio"
    low, high = (quantity(key, end) for end in span)
    return InputError(
        f"radio.{key} is {quantity(key, value)}, but this {device} allows {low} to {high}. {cure}."
    )


def width_error(width_hz: float, most_hz: float, device: str) -> InputError:
    return InputError(
        f"The waveform is {width_hz / 1e6:.3g} MHz wide, but this {device} passes "
        f"{most_hz / 1e6:g} MHz. Lower waveform.subcarriers."
    )


def check_setting(key: str, value: float, span: Span | None, device: str) -> None:
    if span is not None and not span[0] <= value <= span[1]:
        raise span_error(key, value, span, device)


def check_channels(settings: RadioSettings, rx: int, tx: int, device: str, hint: str = "") -> None:
    for key, asked, count in (
        ("rx_channels", list(settings.rx_channels), rx),
        ("tx_channel", settings.tx_channel, tx),
    ):
        if np.max(asked) >= count:
            has = "only channel 0" if count == 1 else f"channels 0 to {count - 1}"
            raise InputError(f"radio.{key} is {asked}, but this {device} has {has}. {hint}".strip())


def detour_hz(lo_hz: float, span: Span | None) -> float:
    """A frequency to visit on the way back to `lo_hz`."""
    low, high = span or (0, math.inf)
    return lo_hz - _DETOUR_HZ if lo_hz - _DETOUR_HZ > low else min(lo_hz + _DETOUR_HZ, high)


def lo_key(settings: RadioSettings) -> str:
    return "carrier_hz" if settings.tune_hz is None else "tune_hz"


def with_lo(settings: RadioSettings, lo_hz: float) -> RadioSettings:
    """`settings` for a radio whose oscillator settled at `lo_hz`, which moves the carrier too."""
    if settings.tune_hz is None:
        return replace(settings, carrier_hz=lo_hz)
    shift_hz = (lo_hz - settings.tune_hz) * (-1 if settings.inverted_spectrum else 1)
    return replace(settings, tune_hz=lo_hz, carrier_hz=settings.carrier_hz + shift_hz)
