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

from radio.cables import cable_for, is_on_a_pluto
from radio.hardware.address import uhd_arguments
from radio.hardware.base import RATE_TOLERANCE, Span
from radio.interface import USRP_ONLY, RadioSettings
from testbed import InputError

__all__ = ["Device", "device_for"]

IIO_CHIPS = ("ad9361-phy", "ad9361-phy-B")
STOCK_BUFFER_BYTES = 16 * 2**20  # the kernel's default max_block_size
PLUTO_BUFFER_BYTES = 64 * 2**20  # what a Pluto's start-up script, S21misc, raises it to
_BLOCK_SIZE_FILE = "/sys/module/industrialio_buffer_dma/parameters/max_block_size"
AD9361_TX_BANDWIDTH_HZ = 40e6  # the widest that ADI's driver offers; its RX filter has 56 MHz
FILTER_SLACK = 1.2  # chosen: a filter is asked to be this much wider than the waveform, if it can
TWO_RECEIVER_HINT = (
    "A Rev. C or D Pluto has a second in its 2r2t mode: on the board, run "
    "`fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv compatible ad9361; "
    "fw_setenv mode 2r2t`, then reboot it."
)


@dataclass(frozen=True, kw_only=True)
class Device:
    """One kind of radio. A span is its lowest and its highest value.

    Attributes:
        name: What messages call it.
        channels: How many receivers it has, and as many transmitters.
        lo_hz: The span that it tunes over.
        sample_rate_hz: The span of its sample rates.
        bandwidth_hz: The widest band that it passes.
        rx_gain_db: The span of its receivers' gain.
        tx_attenuation_db: The span of its transmitter's attenuation.
        link: The name of its cable to the computer.
        link_bytes_per_s: A round figure for what that carries.
        uhd_type: UHD's `type=` for it. None if it is no USRP, or one of unknown model.
        master_clocks_hz: The clocks that it divides to a sample rate. Empty if any rate can be met.
        buffer_bytes: The largest buffer that an IIO board allows as it boots.
    """

    name: str
    channels: int
    lo_hz: Span
    sample_rate_hz: Span
    bandwidth_hz: float
    rx_gain_db: Span
    tx_attenuation_db: Span
    link: str = ""
    link_bytes_per_s: float = math.inf
    uhd_type: str | None = None
    master_clocks_hz: tuple[float, ...] = ()
    buffer_bytes: int = STOCK_BUFFER_BYTES

    def clocks_for(self, rate_hz: float) -> list[float]:
        """The master clocks worth trying. An X410's doubled ones need another FPGA image.

        Args:
            rate_hz: The sample rate that is wanted.

        Returns:
            The clocks in hertz, without any whose half is a clock that is fast enough.
        """
        clocks = self.master_clocks_hz
        least_hz = rate_hz * (1 - RATE_TOLERANCE)
        return [clock for clock in clocks if clock / 2 not in clocks or clock / 2 < least_hz]

    def master_clock_for(self, rate_hz: float) -> float | None:
        """Choose a master clock: with an even ratio if possible, as odd ones droop.

        Args:
            rate_hz: The sample rate that it must divide to.

        Returns:
            The clock in hertz, or None if none divides to that rate.
        """
        ratios = {clock: clock / rate_hz for clock in self.clocks_for(rate_hz)}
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
    """Look up a radio's limits.

    Args:
        settings: The radio. Its channels and its band narrow some limits.

    Returns:
        The device, with the cable that its address implies. None for a radio that we do not drive.
    """
    if settings.capabilities.opener is None:
        return None
    cable = cable_for(settings, usrp_for(settings).uhd_type)
    return replace(_limits_of(settings), link=cable.name, link_bytes_per_s=cable.bytes_per_s)


def _limits_of(settings: RadioSettings) -> Device:
    if settings.capabilities.library == "uhd":
        return usrp_for(settings)
    has_second = settings.driver == "pluto" and max(*settings.rx_channels, settings.tx_channel) > 0
    device = _DEVICES["pluto-2rx" if has_second else settings.driver]
    size = PLUTO_BUFFER_BYTES if is_on_a_pluto(settings) else STOCK_BUFFER_BYTES
    width_hz = device.bandwidth_hz if settings.receive_only else AD9361_TX_BANDWIDTH_HZ
    gains_db = ad9361_gain_span(settings.lo_hz)
    return replace(device, bandwidth_hz=width_hz, rx_gain_db=gains_db, buffer_bytes=size)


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
    """The model whose clocks and cable a motherboard of that name has."""
    models = {"b2[01]": "b210", "x3[01]0": "x310", "n3[01]0": "n310", "x410": "x410"}
    return next((m for part, m in models.items() if re.search(part, board_name.lower())), None)


def with_model(settings: RadioSettings, board_name: str) -> RadioSettings:
    """`settings`, with the model that the motherboard gives if they name none."""
    return replace(settings, model=settings.model or usrp_model(board_name))


def has_ubx_clock(settings: RadioSettings) -> bool:
    """A UBX repeats its phase only on a master clock that is a multiple of the 10 MHz reference."""
    given = uhd_arguments(settings.address or "").get("master_clock_rate")
    try:
        clock_hz = float(given or usrp_for(settings).master_clock_for(settings.sample_rate_hz) or 0)
    except ValueError:
        return False
    return clock_hz % 10e6 == 0


def ad9361_gain_span(lo_hz: float) -> Span:
    """The chip has a gain table for each of three bands."""
    return (-1, 73) if lo_hz <= 1.3e9 else (-3, 71) if lo_hz <= 4e9 else (-10, 62)


def check_keys(settings: RadioSettings) -> None:
    """Refuse, for an IIO board, a setting that it would ignore."""
    for key in USRP_ONLY:
        if getattr(settings, key) not in (getattr(RadioSettings, key), ""):
            raise InputError(
                f'radio.{key} is for a USRP, but radio.driver is "{settings.driver}". Remove it.'
            )


def check_transport(settings: RadioSettings) -> None:
    """Refuse a way of moving samples that this model of USRP lacks."""
    device = usrp_for(settings)
    if settings.tx_replay and device.uhd_type == "b200":
        raise InputError("radio.tx_replay is set, but a B2xx has no memory to loop. Remove it.")
    if settings.wire_format == "sc12" and device.uhd_type not in (None, "b200"):
        raise InputError(
            f'radio.wire_format is "sc12", but this {device.name} has only "sc16". Remove it.'
        )


def buffer_cure(size_bytes: int, stock_bytes: int = STOCK_BUFFER_BYTES) -> str:
    """The limit that it advises is never below `stock_bytes`, which the board boots with."""
    enough = 2 ** math.ceil(math.log2(max(size_bytes, stock_bytes)))
    board = "a Pluto" if stock_bytes == PLUTO_BUFFER_BYTES else "a stock board"
    return (
        f"It needs a buffer of {size_bytes / 2**20:.1f} MiB, and {board} allows "
        f"{stock_bytes // 2**20} MiB as it boots. Lower waveform.symbols or waveform.average, or "
        f"run on the board: echo {enough} > {_BLOCK_SIZE_FILE}"
    )
