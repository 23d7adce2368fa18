"""An AD9361 board's attributes: silencing it, tuning it and reading back what it did."""

from __future__ import annotations

import errno
import math
from dataclasses import replace
from typing import Any

from radio.cables import is_on_a_pluto
from radio.devices import (
    AD9361_TX_BANDWIDTH_HZ,
    FILTER_SLACK,
    IIO_CHIPS,
    IIO_NAMES,
    TWO_RECEIVER_HINT,
    ad9361_gain_span,
)
from radio.hardware.base import (
    LO_TOLERANCE_HZ,
    RATE_TOLERANCE,
    Span,
    check_channels,
    check_setting,
    detour_hz,
    lo_key,
    quantity,
    span_error,
    width_error,
    with_lo,
)
from radio.hardware.emission import occupied_band_hz
from radio.iio._attributes import (
    MUTED_DB,
    attenuation_span,
    read_number,
    read_optional,
    read_span,
    write,
    write_if_present,
)
from radio.iio._library import load_iio, load_multichip_sync
from radio.interface import RadioSettings
from testbed import InputError, RadioError, RadioLostError
from testbed.support.arrays import ComplexArray

_RATE_SPAN_HZ = (521e3, 61.44e6)  # with the deepest filter, and with none
_USUAL_LO_HZ = (325e6, 3.8e9)  # the AD9363's span, which is the family's narrowest
_DESCRIPTIONS = {"device": "hw_model", "firmware": "fw_version", "kernel": "local,kernel"}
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
            raise RadioLostError(f"pyadi-iio cannot open {address}: {error}.") from error
        names = IIO_CHIPS if self.channels == 4 else IIO_CHIPS[:1]
        self._chips = [self.sdr.ctx.find_device(name) for name in names]
        self.adc = self.sdr.ctx.find_device(_adc_name(self.channels == 4))
        self.is_pluto = is_on_a_pluto(settings) or "Pluto" in self.sdr.ctx.attrs.get("hw_model", "")
        self.dac = self.sdr.ctx.find_device(_DAC_CORES[0])

    def _count_channels(self, iio: Any, address: str, driver: str) -> int:
        """Look before pyadi-iio does, since it hides why a connection failed."""
        try:
            context = iio.Context(address)
        except OSError as error:
            reason = f" ({error.strerror})" if error.errno and error.errno > 0 else ""
            raise RadioLostError(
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
            write(self._port(channel, output=True), "hardwaregain", MUTED_DB)

    def stop_tones(self) -> None:
        """The FPGA's tone generators play whenever no buffer does."""
        for core in map(self.sdr.ctx.find_device, _DAC_CORES):
            for tone in core.channels if core else ():
                if tone.id.startswith("altvoltage"):
                    write_if_present(tone, "scale", 0)
                    write_if_present(tone, "raw", 0)

    def set_attenuation(self, channel: int, attenuation_db: float) -> float:
        port = self._port(channel, output=True)
        check_setting("tx_attenuation_db", attenuation_db, attenuation_span(port), self.name)
        write(port, "hardwaregain", -math.ceil(4 * attenuation_db) / 4)
        return abs(read_number(port, "hardwaregain"))

    def tune(self, asked: RadioSettings) -> RadioSettings:
        """Apply `asked` to a muted board, leave it muted, and give what it reports."""
        self._restore_defaults()
        rate_hz = self._set_rate(asked.sample_rate_hz)
        bandwidth_hz = self._set_bandwidth(asked.bandwidth_hz or min(rate_hz, 56e6))
        lo_hz = self._set_lo(asked)
        gain_db = self.set_gain(asked)  # after the oscillator, which picks the gain table
        if self._sync:
            try:
                self._sync(self.sdr.ctx, _SYNC_FLAGS)  # pyadi-iio does not repeat it after tuning
            except Exception as error:  # the binding raises the bare class
                raise RadioError(f"Multichip sync failed ({error}). Reboot the board.") from error
        wanted_db = -MUTED_DB if asked.receive_only else asked.tx_attenuation_db
        attenuation_db = self.set_attenuation(asked.tx_channel, wanted_db)
        self.mute()
        return replace(
            with_lo(asked, lo_hz),
            sample_rate_hz=rate_hz,
            bandwidth_hz=bandwidth_hz,
            rx_gain_db=gain_db,
            tx_attenuation_db=attenuation_db,
        )

    def check_width(self, samples: ComplexArray, rate_hz: float) -> None:
        """The TX filter is narrower than the RX filter, and would weaken the band's edges."""
        if rate_hz > AD9361_TX_BANDWIDTH_HZ:
            width_hz = 2 * max(map(abs, occupied_band_hz(samples, rate_hz)))
            if width_hz > AD9361_TX_BANDWIDTH_HZ:
                raise width_error(width_hz, AD9361_TX_BANDWIDTH_HZ, self.name)

    def tune_away(self, lo_hz: float) -> None:
        for oscillator in self._oscillators():
            span = read_span(oscillator, "frequency") or _USUAL_LO_HZ
            write(oscillator, "frequency", round(detour_hz(lo_hz, span)))

    def gain_spans(self, settings: RadioSettings) -> tuple[Span, Span]:
        receiver = self._port(settings.rx_channels[0], output=False)
        return (
            read_span(receiver, "hardwaregain") or ad9361_gain_span(settings.lo_hz),
            attenuation_span(self._port(settings.tx_channel, output=True)),
        )

    def describe(self) -> dict[str, str]:
        known = self.sdr.ctx.attrs
        found = {label: known[key] for label, key in _DESCRIPTIONS.items() if key in known}
        return {"device": self.name, **found, "iiod": "{}.{}".format(*self.sdr.ctx.version)}

    def check_unchanged(self, settings: RadioSettings) -> None:
        """A board serves any number of programs, and each of them can retune it."""
        chip = self._chips[0]
        lo_hz = read_number(chip.find_channel("altvoltage0", True), "frequency")
        rate_hz = read_number(chip.find_channel("voltage0"), "sampling_frequency")
        if abs(lo_hz - settings.lo_hz) > LO_TOLERANCE_HZ or not math.isclose(
            rate_hz, settings.sample_rate_hz, rel_tol=RATE_TOLERANCE
        ):
            raise RadioError(
                f"Another program has set this {self.name} to {quantity('carrier_hz', lo_hz)} and "
                f"{quantity('sample_rate_hz', rate_hz)}. Close that program, and start again."
            )

    def answers(self) -> bool:
        try:
            read_number(self._port(0, output=False), "sampling_frequency")
        except OSError:
            return False
        return True

    def _port(self, channel: int, *, output: bool) -> Any:
        return self._chips[channel // 2].find_channel(f"voltage{channel % 2}", output)

    def _oscillators(self) -> list[Any]:
        return [chip.find_channel(f"altvoltage{i}", True) for chip in self._chips for i in (0, 1)]

    def _restore_defaults(self) -> None:
        """A board keeps whatever its last user left, until it is rebooted."""
        for chip in self._chips:
            if read_optional(chip.debug_attrs, "loopback") not in ("", "0"):
                chip.debug_attrs["loopback"].value = "0"
            if read_optional(chip.attrs, "ensm_mode") in ("sleep", "wait", "alert"):
                chip.attrs["ensm_mode"].value = "fdd"
        for oscillator in self._oscillators():
            if read_optional(oscillator.attrs, "powerdown") not in ("", "0"):
                write(oscillator, "powerdown", 0)
        # A Pluto's FPGA can divide the rate by eight.
        rate_hz = round(self.sdr.sample_rate)
        for core, output in ((self.adc, False), (self.dac, True)):
            lane = core.find_channel("voltage0", output)
            has_divider = "sampling_frequency_available" in lane.attrs
            if has_divider and read_number(lane, "sampling_frequency") < rate_hz / 4:
                write(lane, "sampling_frequency", rate_hz)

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
            span = read_span(port, "sampling_frequency") or _RATE_SPAN_HZ
            raise span_error("sample_rate_hz", rate_hz, span, self.name) from error
        ports = [chip.find_channel("voltage0") for chip in self._chips]
        return self._read_back(
            "sample_rate_hz", rate_hz, ports, "sampling_frequency", RATE_TOLERANCE * rate_hz
        )

    def _set_bandwidth(self, bandwidth_hz: float) -> float:
        receiver = self._port(0, output=False)
        span = read_span(receiver, "rf_bandwidth")
        if span and bandwidth_hz > FILTER_SLACK * span[1]:
            raise span_error("bandwidth_hz", bandwidth_hz, span, self.name)
        for chip in self._chips:
            for output in (False, True):
                port = chip.find_channel("voltage0", output)
                low, high = read_span(port, "rf_bandwidth") or (0, math.inf)
                write(port, "rf_bandwidth", round(min(max(bandwidth_hz, low), high)))
        return read_number(receiver, "rf_bandwidth")

    def _set_lo(self, asked: RadioSettings) -> float:
        oscillators = self._oscillators()
        for oscillator in oscillators:
            check_setting(lo_key(asked), asked.lo_hz, read_span(oscillator, "frequency"), self.name)
        for oscillator in oscillators:
            write(oscillator, "frequency", round(asked.lo_hz))
        return self._read_back(
            lo_key(asked), asked.lo_hz, oscillators, "frequency", LO_TOLERANCE_HZ
        )

    def set_gain(self, asked: RadioSettings) -> float:
        ports = [self._port(channel, output=False) for channel in asked.rx_channels]
        check_setting("rx_gain_db", asked.rx_gain_db, self.gain_spans(asked)[0], self.name)
        for port in ports:
            write(port, "gain_control_mode", "manual")  # any other mode ignores the gain
            write(port, "hardwaregain", round(asked.rx_gain_db))
        return self._read_back("rx_gain_db", asked.rx_gain_db, ports, "hardwaregain", 1)

    def _read_back(
        self, key: str, asked: float, ports: list[Any], name: str, slack: float
    ) -> float:
        """The value that the ports report, which must be what was asked for but for rounding."""
        values = [read_number(port, name) for port in ports]
        for value in values:
            if abs(value - asked) > slack:
                raise RadioError(
                    f"radio.{key} is {quantity(key, asked)}, but this {self.name} set "
                    f"{quantity(key, value)}. Close other programs that use it, or ask for that."
                )
        return values[0]


def _adc_name(has_two_chips: bool) -> str:
    return "cf-ad9361-A" if has_two_chips else "cf-ad9361-lpc"
