"""The one interface that every radio, real or simulated, offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from testbed import Capture, InputError
from testbed._arrays import ComplexArray
from testbed._checks import check_choice, check_span
from testbed._limits import MAX_CHANNELS

__all__ = ["Radio", "RadioSettings"]

_USUAL_CHANNELS = {"sim": 4, "pluto": 1, "ad9361": 2, "fmcomms5": 4, "usrp": 2}
_USRP_MODELS = ("b210", "x310", "n310", "x410")
USRP_ONLY = (
    "model",
    "clock_source",
    "time_source",
    "rx_antennas",
    "tx_antenna",
    "rx_lo_sources",
    "tx_lo_source",
    "rx_lo_export",
)


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """The `[radio]` table of an experiment file, as asked for or as read back from the device.

    `carrier_hz` is the frequency on the air. With an external converter the radio tunes to
    `tune_hz` instead, and `inverted_spectrum` says that the converter mirrors the band.
    `rx_channels` is in the order of the array's elements; left empty, it is the device's usual
    set. `bandwidth_hz` is the analog filters' width, which an experiment fits to its waveform.

    The fields from `model` on are for a USRP. `model` is `"b210"`, `"x310"`, `"n310"` or
    `"x410"`, and lets the driver choose a master clock and `isac check` judge the device. The
    others take UHD's own names, and stay as the device has them when left out. `rx_antennas` and
    `rx_lo_sources` hold one name for all channels, or one for each. `rx_lo_export` is the channel
    that lends its oscillator to the others.
    """

    driver: str = "sim"
    address: str | None = None
    carrier_hz: float = 5.8e9
    tune_hz: float | None = None
    inverted_spectrum: bool = False
    sample_rate_hz: float = 30.72e6
    bandwidth_hz: float | None = None
    rx_channels: tuple[int, ...] = ()
    tx_channel: int = 0
    rx_gain_db: float = 30.0
    tx_attenuation_db: float = 30.0
    model: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    rx_antennas: tuple[str, ...] = ()
    tx_antenna: str | None = None
    rx_lo_sources: tuple[str, ...] = ()
    tx_lo_source: str | None = None
    rx_lo_export: int | None = None

    def __post_init__(self) -> None:
        check_choice("driver", self.driver, _USUAL_CHANNELS)
        for name in ("carrier_hz", "tune_hz", "sample_rate_hz", "bandwidth_hz"):
            check_span(name, getattr(self, name), 1)
        check_span("rx_gain_db", self.rx_gain_db, -math.inf)
        check_span("tx_attenuation_db", self.tx_attenuation_db, 0)
        check_span("tx_channel", self.tx_channel, 0, MAX_CHANNELS - 1)
        channels = tuple(self.rx_channels or range(_USUAL_CHANNELS[self.driver]))
        for channel in channels:
            check_span("a channel in rx_channels", channel, 0, MAX_CHANNELS - 1)
        if len(set(channels)) != len(channels):
            raise InputError(f"rx_channels is {list(channels)}, which names a channel twice.")
        object.__setattr__(self, "rx_channels", channels)
        if self.model is not None:
            check_choice("model", self.model, _USRP_MODELS)
        check_span("rx_lo_export", self.rx_lo_export, 0, MAX_CHANNELS - 1)
        for name in ("rx_antennas", "rx_lo_sources"):
            names = tuple(getattr(self, name))
            if len(names) not in (0, 1, len(channels)):
                raise InputError(
                    f"{name} has {len(names)} entries, but rx_channels has {len(channels)}. "
                    "Give one name for all channels, or one for each."
                )
            object.__setattr__(self, name, names)

    @property
    def lo_hz(self) -> float:
        """The frequency that the radio itself tunes to."""
        return self.carrier_hz if self.tune_hz is None else self.tune_hz


class Radio(ABC):
    """An open radio. Use it in a `with` block, so that the transmitter is off on every way out."""

    settings: RadioSettings
    """What the device reports after tuning, which may differ slightly from what was asked."""

    @abstractmethod
    def transmit(self, samples: ComplexArray) -> None:
        """Send `samples`, with full scale at 1, over and over during every later capture."""

    @abstractmethod
    def capture(self, count: int) -> Capture:
        """Take `count` fresh, consecutive samples on each channel."""

    @abstractmethod
    def close(self) -> None:
        """Stop transmitting and release the device. Calling it again does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
