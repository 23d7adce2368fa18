"""An AD9361 board's attributes: silencing it, tuning it and reading back what it did."""

from __future__ import annotations

import errno
import math
from dataclasses import replace
from typing import Any

from radio._hardware import (
    LO_TOLERANCE_HZ,
    RATE_TOLERANCE,
    Span,
    check_channels,
    check_setting,
    lo_key,
    quantity,
    span_error,
    with_lo,
)
from radio.devices import FILTER_SLACK, IIO_CHIPS, IIO_NAMES, TWO_RECEIVER_HINT
from radio.iio._library import load_iio, load_multichip_sync
from radio.interface import RadioSettings
from testbed import InputError, RadioError

_MUTED_DB = -89.75
_RATE_SPAN_HZ = (521e3, 61.44e6)  # with the deepest filter, and with none
_SYNC_FLAGS = 3  # copy the interface timing to the second chip, and compare the rates
_DAC_CORES = ("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B")


class Board:
    """A connected board. `sdr` is pyadi-iio's object; channels count across its chips."""

    def __init__(self, address: str, settings: RadioSettings) -> None:
        self.name = IIO_NAMES[settings.driver]
        iio, adi = load_iio()
        self.channels = self._count_channels(iio, address, settings.driver)
        hint = TWO_RECEIVER_HINT if settings.driver == "pluto" and self.channels == 1 else ""
        check_channels(settings, self.channels, self.channels, self.name, hint)
        uses_second_chip = max(*settings.rx_channels, settings.tx_channel) >= 2
        self._sync = load_multichip_sync() if uses_second_chip else None
        single = adi.Pluto if settings.driver == "pluto" else adi.ad9364
        try:
            self.sdr = {1: single, 2: adi.ad9361, 4: adi.FMComms5}[self.channels](uri=address)
        except Exception as error:  # pyadi-iio raises the bare class
            raise RadioError(f"pyadi-iio cannot open {address}: {error}.") from error
        names = IIO_CHIPS if self.channels == 4 else IIO_CHIPS[:1]
        self._chips = [self.sdr.ctx.find_device(name) for name in names]
        self.adc = self.sdr.ctx.find_device(_adc_name(self.channels == 4))
        self.dac = self.sdr.ctx.find_device(_DAC_CORES[0])

    def _count_channels(self, iio: Any, address: str, driver: str) -> int:
        """Look before pyadi-iio does, since it hides why a connection failed."""
        try:
            context = iio.Context(address)
        except OSError as error:
            reason = f" ({error.strerror})" if error.errno and error.errno > 0 else ""
            raise RadioError(
                f"No radio answers at {address}{reason}. Check its power, its cable and "
                f"radio.address; `iio_info -u {address}` should list it."
            ) from error
        if context.find_device("ad9361-phy") is None:
            raise InputError(f"The device at {address} has no AD9361. Check radio.address.")
        has_two_chips = context.find_device("ad9361-phy-B") is not None
        if has_two_chips != (driver == "fmcomms5"):
            found = '"fmcomms5"' if has_two_chips else '"pluto" or "ad9361"'
            raise InputError(
                f'radio.driver is "{driver}", but the board at {address} has '
                f"{'two chips' if has_two_chips else 'one chip'}. Set it to {found}."
            )
        adc = context.find_device(_adc_name(has_two_chips))
        if adc is None or context.find_device(_DAC_CORES[0]) is None:
            raise RadioError(
                f"The board at {address} lacks its FPGA's ADC or DAC core. "
                "Boot it with Analog Devices' reference design."
            )
        return 4 if has_two_chips else 1 if adc.find_channel("voltage2") is None else 2

    def mute(self) -> None:
        for channel in range(self.channels):
            _write(self._port(channel, output=True), "hardwaregain", _MUTED_DB)

    def stop_tones(self) -> None:
        """The FPGA's tone generators play whenever no buffer does."""
        for core in map(self.sdr.ctx.find_device, _DAC_CORES):
            for tone in core.channels if core else ():
                if tone.id.startswith("altvoltage"):
                    _write_if_present(tone, "scale", 0)
                    _write_if_present(tone, "raw", 0)

    def set_attenuation(self, channel: int, attenuation_db: float) -> float:
        port = self._port(channel, output=True)
        low, high = _span(port, "hardwaregain") or (_MUTED_DB, 0)
        check_setting("tx_attenuation_db", attenuation_db, (-high, -low), self.name)
        _write(port, "hardwaregain", -math.ceil(4 * attenuation_db) / 4)
        return abs(_number(port, "hardwaregain"))

    def tune(self, asked: RadioSettings) -> RadioSettings:
        """Apply `asked` to a muted board, leave it muted, and give what it reports."""
        self._undo_other_tools()
        rate_hz = self._set_rate(asked.sample_rate_hz)
        bandwidth_hz = self._set_bandwidth(asked.bandwidth_hz or min(rate_hz, 56e6))
        lo_hz = self._set_lo(asked)
        gain_db = self._set_gain(asked)  # after the oscillator, which picks the gain table
        if self._sync:
            try:
                self._sync(self.sdr.ctx, _SYNC_FLAGS)  # pyadi-iio does not repeat it after tuning
            except Exception as error:  # the binding raises the bare class
                raise RadioError(f"Multichip sync failed ({error}). Reboot the board.") from error
        attenuation_db = self.set_attenuation(asked.tx_channel, asked.tx_attenuation_db)
        self.mute()
        return replace(
            with_lo(asked, lo_hz),
            sample_rate_hz=rate_hz,
            bandwidth_hz=bandwidth_hz,
            rx_gain_db=gain_db,
            tx_attenuation_db=attenuation_db,
        )

    def check_unchanged(self, settings: RadioSettings) -> None:
        """A board serves any number of programs, and each of them can retune it."""
        chip = self._chips[0]
        lo_hz = _number(chip.find_channel("altvoltage0", True), "frequency")
        rate_hz = _number(chip.find_channel("voltage0"), "sampling_frequency")
        if abs(lo_hz - settings.lo_hz) > LO_TOLERANCE_HZ or not math.isclose(
            rate_hz, settings.sample_rate_hz, rel_tol=RATE_TOLERANCE
        ):
            raise RadioError(
                f"Another program has set this {self.name} to {quantity('carrier_hz', lo_hz)} and "
                f"{quantity('sample_rate_hz', rate_hz)}. Close that program, and start again."
            )

    def answers(self) -> bool:
        try:
            _number(self._port(0, output=False), "sampling_frequency")
        except OSError:
            return False
        return True

    def _port(self, channel: int, *, output: bool) -> Any:
        return self._chips[channel // 2].find_channel(f"voltage{channel % 2}", output)

    def _oscillators(self) -> list[Any]:
        return [chip.find_channel(f"altvoltage{i}", True) for chip in self._chips for i in (0, 1)]

    def _undo_other_tools(self) -> None:
        """A board keeps whatever its last user left, until it is rebooted."""
        for chip in self._chips:
            loopback = chip.debug_attrs.get("loopback")
            if loopback is not None and loopback.value.strip() != "0":
                loopback.value = "0"
            state = chip.attrs.get("ensm_mode")
            if state is not None and state.value.strip() in ("sleep", "wait", "alert"):
                state.value = "fdd"
        for oscillator in self._oscillators():
            if "powerdown" in oscillator.attrs and _number(oscillator, "powerdown"):
                _write(oscillator, "powerdown", 0)
        # A Pluto's FPGA can divide the rate by eight.
        rate_hz = round(self.sdr.sample_rate)
        for core, output in ((self.adc, False), (self.dac, True)):
            lane = core.find_channel("voltage0", output)
            has_divider = "sampling_frequency_available" in lane.attrs
            if has_divider and _number(lane, "sampling_frequency") < rate_hz / 4:
                _write(lane, "sampling_frequency", rate_hz)

    def _set_rate(self, rate_hz: float) -> float:
        # The span that the board reports depends on the filter now loaded, so ask it only after
        # pyadi-iio has taken that filter out and the rate has still been refused.
        port = self._port(0, output=False)
        check_setting("sample_rate_hz", rate_hz, _RATE_SPAN_HZ, self.name)
        try:
            self.sdr.sample_rate = round(rate_hz)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            span = _span(port, "sampling_frequency") or _RATE_SPAN_HZ
            raise span_error("sample_rate_hz", rate_hz, span, self.name) from error
        ports = [chip.find_channel("voltage0") for chip in self._chips]
        return self._agreed(
            "sample_rate_hz", rate_hz, ports, "sampling_frequency", RATE_TOLERANCE * rate_hz
        )

    def _set_bandwidth(self, bandwidth_hz: float) -> float:
        receiver = self._port(0, output=False)
        span = _span(receiver, "rf_bandwidth")
        if span and bandwidth_hz > FILTER_SLACK * span[1]:
            raise span_error("bandwidth_hz", bandwidth_hz, span, self.name)
        for chip in self._chips:
            for output in (False, True):
                port = chip.find_channel("voltage0", output)
                low, high = _span(port, "rf_bandwidth") or (0, math.inf)
                _write(port, "rf_bandwidth", round(min(max(bandwidth_hz, low), high)))
        return _number(receiver, "rf_bandwidth")

    def _set_lo(self, asked: RadioSettings) -> float:
        oscillators = self._oscillators()
        for oscillator in oscillators:
            check_setting(lo_key(asked), asked.lo_hz, _span(oscillator, "frequency"), self.name)
        for oscillator in oscillators:
            _write(oscillator, "frequency", round(asked.lo_hz))
        return self._agreed(lo_key(asked), asked.lo_hz, oscillators, "frequency", LO_TOLERANCE_HZ)

    def _set_gain(self, asked: RadioSettings) -> float:
        ports = [self._port(channel, output=False) for channel in asked.rx_channels]
        for port in ports:
            check_setting("rx_gain_db", asked.rx_gain_db, _span(port, "hardwaregain"), self.name)
            _write(port, "gain_control_mode", "manual")  # any other mode ignores the gain
            _write(port, "hardwaregain", round(asked.rx_gain_db))
        return self._agreed("rx_gain_db", asked.rx_gain_db, ports, "hardwaregain", 1)

    def _agreed(self, key: str, asked: float, ports: list[Any], name: str, slack: float) -> float:
        """The value that the ports report, which must be what was asked for but for rounding."""
        values = [_number(port, name) for port in ports]
        for value in values:
            if abs(value - asked) > slack:
                raise RadioError(
                    f"radio.{key} is {quantity(key, asked)}, but this {self.name} set "
                    f"{quantity(key, value)}. Close other programs that use it, or ask for that."
                )
        return values[0]


def _adc_name(has_two_chips: bool) -> str:
    return "cf-ad9361-A" if has_two_chips else "cf-ad9361-lpc"


def _number(channel: Any, name: str) -> float:
    return float(channel.attrs[name].value.split()[0])


def _span(channel: Any, name: str) -> Span | None:
    """The ends of an attribute's "[low step high]", which old firmware does not offer."""
    try:
        low, _, high = channel.attrs[f"{name}_available"].value.strip("[] \n").split()
        return float(low), float(high)
    except (KeyError, ValueError):
        return None


def _write(channel: Any, name: str, value: object) -> None:
    channel.attrs[name].value = str(value)


def _write_if_present(channel: Any, name: str, value: object) -> None:
    if name in channel.attrs:
        _write(channel, name, value)
