"""What each supported device can do, by its maker's documents.

A driver never relies on these limits, but asks the device. They let an experiment be judged
before anything is connected.
"""

from __future__ import annotations

import math
import re
import tomllib
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

from radio._address import uhd_arguments
from radio._hardware import RATE_TOLERANCE, Span
from radio.interface import USRP_ONLY, RadioSettings
from testbed import InputError

__all__ = ["Device", "device_for"]

IIO_CHIPS = ("ad9361-phy", "ad9361-phy-B")
BYTES_PER_SAMPLE = 4  # on the link: 16 bits each for I and Q
STOCK_BUFFER_BYTES = 16 * 2**20
FILTER_SLACK = 1.2  # a filter is asked to be this much wider than the waveform, if it can
TWO_RECEIVER_HINT = (
    "A Rev. C or D Pluto has a second in its 2r2t mode: on the board, run "
    "`fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv compatible ad9361; "
    "fw_setenv mode 2r2t`, then reboot it."
)


@dataclass(frozen=True, kw_only=True)
class Device:
    """`link_bytes_per_s` is a round figure for the usual link, which `link` names."""

    name: str
    channels: int
    lo_hz: Span
    sample_rate_hz: Span
    bandwidth_hz: float
    rx_gain_db: Span
    tx_attenuation_db: Span
    link: str
    link_bytes_per_s: float
    uhd_type: str | None = None
    master_clocks_hz: tuple[float, ...] = ()  # none: any rate can be met

    def master_clock_for(self, rate_hz: float) -> float | None:
        """A clock that divides to `rate_hz`: evenly if possible, as odd ratios droop."""
        ratios = {clock: clock / rate_hz for clock in self.master_clocks_hz}
        whole = [c for c, r in ratios.items() if abs(r - round(r)) < RATE_TOLERANCE * r]
        return min(whole, key=lambda c: round(ratios[c]) % 2 and ratios[c] > 1.5, default=None)


def _read_devices() -> dict[str, Device]:
    devices: dict[str, Device] = {}
    for name, table in tomllib.loads((files("radio") / "devices.toml").read_text("utf-8")).items():
        like = table.pop("like", None)
        own: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in table.items()}
        devices[name] = replace(devices[like], **own) if like else Device(**own)
    return devices


_DEVICES = _read_devices()
IIO_NAMES = {name: _DEVICES[name].name for name in ("pluto", "ad9361", "fmcomms5")}


def device_for(settings: RadioSettings) -> Device | None:
    """The device that `settings` describe, or None for the simulated radio."""
    if settings.driver == "sim":
        return None
    if settings.driver == "usrp":
        return usrp_for(settings)
    has_second = settings.driver == "pluto" and max(*settings.rx_channels, settings.tx_channel) > 0
    device = _DEVICES["pluto-2rx" if has_second else settings.driver]
    return replace(device, rx_gain_db=ad9361_gain_span(settings.lo_hz))


def usrp_for(settings: RadioSettings) -> Device:
    arguments = uhd_arguments(settings.address or "")
    kinds = {device.uhd_type: name for name, device in _DEVICES.items() if device.uhd_type}
    name = settings.model or kinds.get(arguments.get("type", ""), "usrp")
    device = _DEVICES[name]
    if name == "b210" and len(settings.rx_channels) > 1:
        return replace(device, name="B210 with two channels", sample_rate_hz=(200e3, 30.72e6))
    boards = sum(bool(re.fullmatch(r"addr\d+", key)) for key in arguments)
    return replace(device, channels=device.channels * max(boards, 1))


def usrp_model(board_name: str) -> str | None:
    """The model whose master clocks a motherboard of that name has."""
    models = {"x300": "x310", "x310": "x310", "n300": "n310", "n310": "n310", "x410": "x410"}
    return next((model for part, model in models.items() if part in board_name.lower()), None)


def ad9361_gain_span(lo_hz: float) -> Span:
    """The chip has a gain table for each of three bands."""
    return (-1, 73) if lo_hz <= 1.3e9 else (-3, 71) if lo_hz <= 4e9 else (-10, 62)


def check_keys(settings: RadioSettings) -> None:
    """Refuse, for an IIO board, a setting that it would ignore."""
    for key in USRP_ONLY:
        if getattr(settings, key) not in (None, (), ""):
            raise InputError(
                f'radio.{key} is for a USRP, but radio.driver is "{settings.driver}". Remove it.'
            )


def buffer_cure(size_bytes: int) -> str:
    enough = 2 ** math.ceil(math.log2(max(size_bytes, STOCK_BUFFER_BYTES)))
    return (
        f"It needs a buffer of {size_bytes / 2**20:.1f} MiB, and a stock board allows "
        f"{STOCK_BUFFER_BYTES // 2**20} MiB. Lower waveform.symbols or waveform.average, or run on "
        f"the board: echo {enough} > /sys/module/industrialio_buffer_dma/parameters/max_block_size"
    )
