"""The link budget of the cable: what a radio sends over it, in both directions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from radio.cables import BYTES_PER_SAMPLE, FAST_PORTS, GIGABIT, USB_2, USB_3, Cable, cable_for
from radio.devices import usrp_for
from radio.interface import RadioSettings

NOTICE_S = 0.1  # chosen: how far ahead a USRP's burst is scheduled, unless that proves too short
_WIRE_BYTES = {"sc16": BYTES_PER_SAMPLE, "sc12": 3}  # UHD's formats: two values of 16 or 12 bits


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What a radio asks of its cable while it samples.

    Attributes:
        cable: What the address implies, or else the device's usual one.
        rx_bytes_per_s: From the receivers.
        tx_bytes_per_s: To the transmitters. Zero where the radio loops the frame by itself.
        streams: Whether samples must cross as they are taken. If not, a slow cable only
            lengthens the pauses between frames.
    """

    cable: Cable
    rx_bytes_per_s: float
    tx_bytes_per_s: float
    streams: bool

    @property
    def load(self) -> float:
        """The share of the cable that is needed. Past 1, a radio that streams loses samples."""
        rx, tx = self.rx_bytes_per_s, self.tx_bytes_per_s
        return (rx + tx if self.cable.share else max(rx, tx)) / self.cable.bytes_per_s

    def __str__(self) -> str:
        rx, tx = self.rx_bytes_per_s / 1e6, self.tx_bytes_per_s / 1e6
        way = "in all" if self.cable.share else "each way"
        carries = (
            f"{self.cable.name} carries about {round(self.cable.bytes_per_s / 1e6, 2):.4g} MB/s"
        )
        if not self.streams:
            return f"{carries}, and empties the board's buffer between frames"
        return f"RX takes {rx:.0f} MB/s and TX {tx:.0f} MB/s, and {carries} {way}"


def budget_for(settings: RadioSettings, cable: Cable | None = None) -> Budget | None:
    """The budget on `cable`, or on the one implied. None for a radio that we do not drive."""
    able, channels = settings.capabilities, len(settings.rx_channels)
    if able.opener is None:
        return None
    size, senders = BYTES_PER_SAMPLE, 0
    if able.streams:
        size = _WIRE_BYTES[wire_format_for(settings)]
        senders = 0 if settings.tx_replay or settings.receive_only else len(senders_of(settings))
    rate = settings.sample_rate_hz * size
    return Budget(
        cable=cable or cable_for(settings, usrp_for(settings).uhd_type),
        rx_bytes_per_s=rate * channels,
        tx_bytes_per_s=rate * senders,
        streams=able.streams,
    )


def capture_period_s(settings: RadioSettings, count: int) -> float | None:
    """The least time from one capture of `count` samples to the next. None without a cable."""
    if (budget := budget_for(settings)) is None:
        return None
    sampling_s = count / settings.sample_rate_hz
    if budget.streams:
        return NOTICE_S + sampling_s * max(1, budget.load)
    return sampling_s * (1 + budget.load)  # the buffer fills, and only then crosses the cable


def cures(settings: RadioSettings, budget: Budget) -> str:
    """The changes that would make an overloaded `budget` fit, as one sentence."""
    cable, kind, options = budget.cable, usrp_for(settings).uhd_type, []
    if cable == USB_2:
        options.append("use a USB 3 socket and cable")
    if cable == GIGABIT:
        port = f" (addr={FAST_PORTS[kind]} as it comes)" if kind in FAST_PORTS else ""
        options.append(f"put the 10-gigabit port in radio.address{port}")
    if kind == "b200" and wire_format_for(settings) == "sc16":
        narrower = budget_for(replace(settings, wire_format="sc12"), cable)
        if narrower is not None and narrower.load <= 1:
            options.append('set radio.wire_format = "sc12"')
    most_hz = math.floor(settings.sample_rate_hz / budget.load / 1e4) * 1e4
    options.append(f"lower radio.sample_rate_hz to {most_hz / 1e6:g}e6 or less")
    sentence = ", or ".join(options)
    return f"{sentence[0].upper()}{sentence[1:]}."


def senders_of(settings: RadioSettings) -> list[int]:
    """A B210 refuses two receivers with one transmitter, so its other one sends zeros."""
    is_paired = usrp_for(settings).uhd_type == "b200" and len(settings.rx_channels) == 2
    return [0, 1] if is_paired else [settings.tx_channel]


def wire_format_for(settings: RadioSettings) -> str:
    """What was asked for, or else 12 bits on a B2xx whose USB would not carry 16."""
    if settings.wire_format or usrp_for(settings).uhd_type != "b200":
        return settings.wire_format or "sc16"
    lanes = len(settings.rx_channels) + (0 if settings.receive_only else len(senders_of(settings)))
    fits = lanes * settings.sample_rate_hz * BYTES_PER_SAMPLE <= USB_3.bytes_per_s
    return "sc16" if fits else "sc12"
