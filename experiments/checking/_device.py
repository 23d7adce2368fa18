"""What the chosen device cannot do, by its maker's documents."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from experiments.checking._figures import Figures
from experiments.checking._link import cable_warnings, rate_warnings
from experiments.experiment import Experiment
from experiments.session import check_emission
from radio import RadioSettings
from radio.cables import BYTES_PER_SAMPLE
from radio.devices import (
    Device,
    buffer_cure,
    check_keys,
    check_transport,
    device_for,
    has_ubx_clock,
)
from radio.hardware.address import checked_address, uhd_arguments
from radio.hardware.base import check_channels, check_setting, lo_key, quantity, width_error
from testbed import InputError

_LOW_POWER_DB = 10  # chosen: about 0 dBm on these radios
USABLE_SHARE = 0.8  # of the sampled band: the usual rule for the digital filters' skirts


def device_errors(experiment: Experiment) -> Iterator[str]:
    settings = experiment.radio
    device = device_for(settings)
    if device is None:
        return
    spans = {
        lo_key(settings): device.lo_hz,
        "sample_rate_hz": device.sample_rate_hz,
        "rx_gain_db": device.rx_gain_db,
        "tx_attenuation_db": device.tx_attenuation_db,
    }
    checks: list[Callable[[], object]] = [
        partial(check_channels, settings, device.channels, device.channels, device.name),
        *(
            partial(check_setting, k, getattr(settings, k), s, device.name)
            for k, s in spans.items()
        ),
    ]
    if (settings.address or "").strip():
        checks.append(partial(checked_address, settings))
    is_iio = settings.capabilities.library == "iio"
    checks.append(partial(check_keys if is_iio else check_transport, settings))
    checks.append(partial(check_emission, experiment))
    for one in checks:
        try:
            one()
        except InputError as error:
            yield str(error)
    if experiment.frame.bandwidth_hz > device.bandwidth_hz:
        yield str(width_error(experiment.frame.bandwidth_hz, device.bandwidth_hz, device.name))
    yield from _clock_errors(settings, device)


def _clock_errors(settings: RadioSettings, device: Device) -> Iterator[str]:
    rate_hz, clocks_hz = settings.sample_rate_hz, device.clocks_for(settings.sample_rate_hz)
    if not clocks_hz or "master_clock_rate" in uhd_arguments(settings.address or ""):
        return
    if rate_hz <= device.sample_rate_hz[1] and device.master_clock_for(rate_hz) is None:
        rates_hz = (clock / max(1, 2 * round(clock / rate_hz / 2)) for clock in clocks_hz)
        nearest_hz = min(rates_hz, key=lambda rate: abs(rate - rate_hz))
        yield (
            f"radio.sample_rate_hz is {quantity('sample_rate_hz', rate_hz)}, but this "
            f"{device.name} divides a clock of {' or '.join(f'{c / 1e6:g}' for c in clocks_hz)} "
            f"MHz by a whole number. The nearest even ratio gives {nearest_hz / 1e6:.8g}e6."
        )


def device_warnings(experiment: Experiment, figures: Figures) -> Iterator[str]:
    settings = experiment.radio
    device = device_for(settings)
    yield from rate_warnings(experiment, figures.frames_per_s)
    if device is None:
        return
    if not (settings.address or "").strip():
        yield "radio.address is empty. Fill it in before you run."
    if not settings.receive_only and settings.tx_attenuation_db < _LOW_POWER_DB:
        yield (
            f"radio.tx_attenuation_db is {settings.tx_attenuation_db:g} dB, which is near full "
            "power. Keep to your local limit, and put at least 30 dB into any cable from TX to RX."
        )
    if figures.bandwidth_hz > USABLE_SHARE * settings.sample_rate_hz:
        yield (
            f"The waveform fills {figures.bandwidth_hz / settings.sample_rate_hz:.0%} of the "
            "sampled band, and the radio's filters weaken its edges. Lower waveform.subcarriers, "
            "or raise radio.sample_rate_hz."
        )
    if experiment.waveform.dc == "keep":
        yield 'The subcarrier at 0 Hz meets the radio\'s DC offset. Set waveform.dc = "null".'
    yield from cable_warnings(experiment)
    if settings.capabilities.library == "iio":
        yield from _board_warnings(experiment, device)
    else:
        yield from _usrp_warnings(settings, device)


def _board_warnings(experiment: Experiment, device: Device) -> Iterator[str]:
    settings = experiment.radio
    size = experiment.frame.capture_length * len(settings.rx_channels) * BYTES_PER_SAMPLE
    if size > device.buffer_bytes:
        cure = buffer_cure(size, device.buffer_bytes)
        yield f"The board may refuse this frame, or lose samples in it. {cure}"
    if settings.driver == "pluto" and max(*settings.rx_channels, settings.tx_channel) == 1:
        yield "A Pluto has channel 1 only from Rev. C on, and only in its 2r2t mode."
    if settings.driver == "pluto" and experiment.frame.bandwidth_hz > 20e6:
        yield "A Pluto's AD9363 is specified for 20 MHz at most. Lower waveform.subcarriers."


def _usrp_warnings(settings: RadioSettings, device: Device) -> Iterator[str]:
    if device.uhd_type is None:
        yield "radio.model is not set, so only the limits that hold for every USRP were checked."
    ports = zip(settings.rx_channels, itertools.cycle(settings.rx_antennas))
    if any(channel == settings.tx_channel and "TX" in port for channel, port in ports):
        yield (
            f"Channel {settings.tx_channel} cannot receive on the port that it transmits from. "
            "Change radio.rx_antennas."
        )
    if device.uhd_type == "x300" and len(settings.rx_channels) > 1 and not has_ubx_clock(settings):
        yield (
            "On a master clock of 184.32 MHz, two UBX boards take new phases at every tuning, so a "
            "calibration lasts one run. Choose a radio.sample_rate_hz that divides 200 MHz."
        )
    clock_hz = device.master_clock_for(settings.sample_rate_hz)
    ratio = round(clock_hz / settings.sample_rate_hz) if clock_hz else 1
    if ratio > 1 and ratio % 2:
        yield (
            f"The master clock is {ratio} times radio.sample_rate_hz, and an odd ratio makes the "
            "band's edges droop. Choose a rate that divides it by an even number."
        )
