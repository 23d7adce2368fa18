"""The one interface that every radio, real or simulated, offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

from radio.capabilities import CUSTOM, DRIVERS, Capabilities
from testbed import Capture, InputError
from testbed.support.arrays import ComplexArray
from testbed.support.checks import check_choice, check_span
from testbed.support.limits import MAX_CHANNELS

__all__ = ["Radio", "RadioSettings"]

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
    "wire_format",
    "tx_replay",
)


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """The `[radio]` table of an experiment file, as asked for or as read back from the device.

    The attributes from `model` on are for a USRP. They take UHD's own names, and stay as the
    device has them when left out.

    Attributes:
        driver: `"sim"`, `"pluto"`, `"ad9361"`, `"fmcomms5"`, `"usrp"`, or `"custom"` for your own.
        address: A libiio URI or UHD's device arguments. It is never guessed.
        carrier_hz: The frequency on the air, which sets the wavelength.
        tune_hz: What the radio tunes to, if an external converter follows it.
        inverted_spectrum: Whether that converter mirrors the band.
        sample_rate_hz: Complex samples a second, in both directions.
        bandwidth_hz: The analog filters' width. An experiment fits it to its waveform.
        rx_channels: The receivers, in the order of the array's elements. Empty for the usual set.
        tx_channel: The transmitter.
        rx_gain_db: The manual gain of every receiver.
        tx_attenuation_db: How far the transmitter is below its full power.
        receive_only: Keep the transmitter off, since another radio sends the frame (bistatic).
        licensed: You may transmit outside the ISM bands, or work on cables. Without it, the
            drivers refuse a signal that is not within one.
        model: `"b210"`, `"x310"`, `"n310"` or `"x410"`, for the master clock and `isac check`.
        clock_source: Where the 10 MHz reference comes from, such as `"external"`.
        time_source: Where the pulse per second comes from.
        rx_antennas: The receivers' ports: one name for all channels, or one for each.
        tx_antenna: The transmitter's port.
        rx_lo_sources: Where the receivers' oscillators come from: one name, or one for each.
        tx_lo_source: Where the transmitter's comes from.
        rx_lo_export: The channel that lends its oscillator to the others.
        wire_format: `"sc16"` or, on a B2xx, `"sc12"`: the bits of I and of Q on the cable. Left
            out, it is 16 unless the cable would not carry that.
        tx_replay: Loop the frame from the radio's own memory, through its RFNoC replay block.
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
    receive_only: bool = False
    licensed: bool = False
    model: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    rx_antennas: tuple[str, ...] = ()
    tx_antenna: str | None = None
    rx_lo_sources: tuple[str, ...] = ()
    tx_lo_source: str | None = None
    rx_lo_export: int | None = None
    wire_format: str | None = None
    tx_replay: bool = False

    def __post_init__(self) -> None:
        check_choice("driver", self.driver, DRIVERS)
        for name in ("carrier_hz", "tune_hz", "sample_rate_hz", "bandwidth_hz"):
            check_span(name, getattr(self, name), 1)
        check_span("rx_gain_db", self.rx_gain_db, -math.inf)
        check_span("tx_attenuation_db", self.tx_attenuation_db, 0)
        check_span("tx_channel", self.tx_channel, 0, MAX_CHANNELS - 1)
        channels = tuple(self.rx_channels or range(self.capabilities.channels))
        for channel in channels:
            check_span("a channel in rx_channels", channel, 0, MAX_CHANNELS - 1)
        if len(set(channels)) != len(channels):
            raise InputError(f"rx_channels is {list(channels)}, which names a channel twice.")
        object.__setattr__(self, "rx_channels", channels)
        if self.model is not None:
            check_choice("model", self.model, _USRP_MODELS)
        if self.wire_format is not None:
            check_choice("wire_format", self.wire_format, ("sc16", "sc12"))
        if self.receive_only and self.capabilities.plays_scene:
            raise InputError(
                "receive_only is set, but the simulated radio hears no transmitter but its own. "
                "Remove it."
            )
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
    def capabilities(self) -> Capabilities:
        """What the radio that `driver` names can do."""
        able = DRIVERS[self.driver]
        return replace(able, time_base=False) if self.receive_only else able

    @property
    def lo_hz(self) -> float:
        """The frequency that the radio itself tunes to."""
        return self.carrier_hz if self.tune_hz is None else self.tune_hz


class Radio(ABC):
    """An open radio. Use it in a `with` block, so that the transmitter is off on every way out.

    Attributes:
        settings: What the device reports after tuning, which may differ a little from the request.
    """

    settings: RadioSettings

    @property
    def capabilities(self) -> Capabilities:
        """What this radio can do. Settings that name no hardware do not make it the simulator."""
        named = self.settings.capabilities
        return DRIVERS[CUSTOM] if named.plays_scene else named

    @abstractmethod
    def transmit(self, samples: ComplexArray) -> None:
        """Send `samples` over and over during every later capture.

        It may be called again between captures. The next capture then holds only the new samples.

        Args:
            samples: One cycle, shape (sample,), with the converter's full scale at 1.
        """

    @abstractmethod
    def capture(self, count: int) -> Capture:
        """Take fresh, consecutive samples on each channel.

        Args:
            count: How many samples a channel.

        Returns:
            The samples, shape (channel, count), in the order of `settings.rx_channels`.
        """

    @abstractmethod
    def close(self) -> None:
        """Stop transmitting and release the device. Calling it again does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
