"""Applying settings to a USRP in the order that UHD needs, and reading them back."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from radio.budget import senders_of, wire_format_for
from radio.devices import FILTER_SLACK, check_transport, usrp_for, usrp_model, with_model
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
    with_lo,
)
from radio.interface import RadioSettings
from radio.usrp._chain import Chain
from radio.usrp._connection import UHD_ERRORS, one_line
from testbed import InputError, RadioError

# All chosen by us, with room to spare: a synthesiser locks in milliseconds.
_TUNE_AHEAD_S = 0.1
_LO_LOCK_S = 2.0
_REFERENCE_LOCK_S = 5.0


class Tuner:
    """Sets up the channels in `asked`. `senders` are the TX channels that must be opened."""

    def __init__(self, uhd: Any, usrp: Any, asked: RadioSettings) -> None:
        self._uhd, self._usrp, self._asked = uhd, usrp, asked
        self._name = usrp.get_mboard_name() or "USRP"
        check_channels(asked, usrp.get_rx_num_channels(), usrp.get_tx_num_channels(), self._name)
        self._receivers = [Chain(usrp, "rx", channel) for channel in asked.rx_channels]
        self._sender = Chain(usrp, "tx", asked.tx_channel)
        known = with_model(asked, self._name)
        check_transport(known)
        self.senders, self.wire_format = senders_of(known), wire_format_for(known)
        self._b210_rates = usrp_for(known).sample_rate_hz if known.model == "b210" else None
        self.is_rfnoc = known.model not in (None, "b210")
        self.notes: list[str] = []
        self._chains = [*self._receivers, *(Chain(usrp, "tx", c) for c in self.senders)]

    def mute(self) -> None:
        for chain in self._chains[len(self._receivers) :]:
            chain.set("gain", chain.span("gain_range")[0])

    def set_clocks(self) -> None:
        """The reference and the sample rate, which must precede the streamers."""
        usrp, asked = self._usrp, self._asked
        boards = range(usrp.get_num_mboards())
        for key, source in (
            ("clock_source", asked.clock_source),
            ("time_source", asked.time_source),
        ):
            if source:
                self._check_name(key, source, getattr(usrp, f"get_{key}s")(0))
                getattr(usrp, f"set_{key}")(source)
        if asked.clock_source not in (None, "", "internal"):
            for board in boards:
                sensor = partial(usrp.get_mboard_sensor, "ref_locked", board)
                has_sensor = "ref_locked" in usrp.get_mboard_sensor_names(board)
                if has_sensor and not _turns_true(sensor, _REFERENCE_LOCK_S):
                    raise RadioError(
                        f"The {self._name} did not lock to its {asked.clock_source} reference. "
                        "Check the 10 MHz cable and its level, or remove radio.clock_source."
                    )
        self.set_rate()

    def set_rate(self) -> None:
        asked = self._asked
        if self._b210_rates:  # it raises past them, where the others take the nearest rate
            check_setting("sample_rate_hz", asked.sample_rate_hz, self._b210_rates, self._name)
        for chain in self._chains:
            chain.set("rate", asked.sample_rate_hz)
        self._rate_hz()

    def tune(self) -> RadioSettings:
        """Everything else, and what the device then reports."""
        asked = self._asked
        rate_hz = self._rate_hz()  # a B210 may change its clock when streamers open
        self._start_time()
        self._set_ports()
        lo_hz = self._set_lo()
        self._set_bandwidth(rate_hz)
        gain_db, attenuation_db = self.set_gains(asked.rx_gain_db, asked.tx_attenuation_db)
        antennas = tuple(chain.get("antenna") for chain in self._receivers)
        return replace(
            with_lo(asked, lo_hz),
            sample_rate_hz=rate_hz,
            bandwidth_hz=self._receivers[0].get("bandwidth") or None,
            rx_gain_db=gain_db,
            tx_attenuation_db=attenuation_db,
            wire_format=self.wire_format,
            clock_source=self._usrp.get_clock_source(0) or None,
            time_source=self._usrp.get_time_source(0) or None,
            rx_antennas=antennas if all(antennas) else (),
            tx_antenna=self._sender.get("antenna") or None,
        )

    def gain_spans(self) -> tuple[Span, Span]:
        low, full = self._sender.span("gain_range")
        return self._receivers[0].span("gain_range"), (0, full - low)

    def set_gains(self, gain_db: float, attenuation_db: float) -> tuple[float, float]:
        """Both as read back. A radio that only receives stays at its lowest power."""
        for chain in self._receivers:
            check_setting("rx_gain_db", gain_db, chain.span("gain_range"), self._name)
            chain.set("gain", gain_db)
        low, full = self._sender.span("gain_range")
        check_setting("tx_attenuation_db", attenuation_db, (0, full - low), self._name)
        self._sender.set("gain", low if self._asked.receive_only else full - attenuation_db)
        return self._receivers[0].get("gain"), max(0.0, full - self._sender.get("gain"))

    def retune(self) -> None:
        gain_db = self._sender.get("gain")
        self.mute()  # the oscillator leaks, and its detour leaves the band
        self._set_lo()
        self._sender.set("gain", gain_db)

    def _rate_hz(self) -> float:
        """UHD takes the nearest rate that it can make, with no more than a warning."""
        asked_hz = self._asked.sample_rate_hz
        for chain in self._chains:
            rate_hz = chain.get("rate")
            if abs(rate_hz - asked_hz) > RATE_TOLERANCE * asked_hz:
                check_setting("sample_rate_hz", asked_hz, chain.span("rates"), self._name)
                low, high = (quantity("sample_rate_hz", end) for end in chain.span("rates"))
                raise InputError(
                    f"radio.sample_rate_hz is {asked_hz / 1e6:g} MS/s, but this {self._name} "
                    f"divides its master clock to rates from {low} to {high}, and the nearest is "
                    f"{rate_hz / 1e6:.6g} MS/s. Choose another rate, or add master_clock_rate= "
                    "with a multiple of this one to radio.address."
                )
        return float(self._receivers[0].get("rate"))

    def _start_time(self) -> None:
        usrp, zero = self._usrp, self._uhd.types.TimeSpec(0.0)
        is_internal = self._asked.time_source in (None, "", "internal", "none")
        # A UBX times its sync pulse from the reference's edges, which only a PPS puts time zero on.
        if usrp.get_num_mboards() == 1 and is_internal and usrp_model(self._name) != "x310":
            usrp.set_time_now(zero)
            return
        try:
            usrp.set_time_unknown_pps(zero)
        except UHD_ERRORS as error:
            raise RadioError(
                f"The {self._name} sees no PPS ({one_line(error)}). Check the PPS cable and "
                "radio.time_source."
            ) from error

    def _set_bandwidth(self, rate_hz: float) -> None:
        asked_hz = self._asked.bandwidth_hz
        for chain in self._chains:
            low, high = chain.span("bandwidth_range") if chain.get("bandwidth") else (0, 0)
            if asked_hz and asked_hz > FILTER_SLACK * high > 0:
                raise span_error("bandwidth_hz", asked_hz, (low, high), self._name)
            # Most daughterboards have one fixed filter. An N310 offers a span, and ignores it.
            if low < high and usrp_model(self._name) != "n310":
                chain.set("bandwidth", min(max(asked_hz or rate_hz, low), high))

    def _set_ports(self) -> None:
        for key, chain, name in self._named("rx_antennas", "tx_antenna"):
            self._check_name(key, name, chain.get("antennas"))
            chain.set("antenna", name)
        if self._asked.rx_lo_export is not None:
            with self._refusing("rx_lo_export"):
                self._usrp.set_rx_lo_export_enabled(True, "all", self._asked.rx_lo_export)
        for key, chain, source in self._named("rx_lo_sources", "tx_lo_source"):
            with self._refusing(key):
                offered = chain.share_oscillators(source)
            self._check_name(key, source, offered)

    @contextmanager
    def _refusing(self, key: str) -> Iterator[None]:
        try:
            yield
        except UHD_ERRORS as error:
            raise InputError(
                f"This {self._name} refuses radio.{key} ({one_line(error)}). Remove it."
            ) from error

    def _named(self, rx_key: str, tx_key: str) -> list[tuple[str, Chain, str]]:
        names, tx_name = getattr(self._asked, rx_key), getattr(self._asked, tx_key)
        chosen = [
            (rx_key, c, names[i % len(names)]) for i, c in enumerate(self._receivers) if names
        ]
        return [*chosen, (tx_key, self._sender, tx_name)] if tx_name else chosen

    def _check_name(self, key: str, name: str, offered: list[str]) -> None:
        if name not in offered:
            raise InputError(
                f"radio.{key} has {name!r}, but this {self._name} offers "
                f"{', '.join(offered) or 'no choice'}. Change it or remove it."
            )

    def _set_lo(self) -> float:
        usrp, types, key = self._usrp, self._uhd.types, lo_key(self._asked)
        lo_hz = self._asked.lo_hz
        for chain in self._chains:
            check_setting(key, lo_hz, chain.span("freq_range"), self._name)
        # Synthesisers that retune on the same clock edge come up with repeatable phases. An X410
        # synchronises only those whose value changes, so they are first tuned elsewhere.
        for chain in self._chains:
            chain.set("freq", types.TuneRequest(detour_hz(lo_hz, chain.span("freq_range"))))
        usrp.set_command_time(usrp.get_time_now() + types.TimeSpec(_TUNE_AHEAD_S))
        try:
            for chain in self._chains:
                chain.set("freq", types.TuneRequest(lo_hz))
        finally:
            usrp.clear_command_time()
        time.sleep(_TUNE_AHEAD_S)
        for chain in self._chains:
            if abs(chain.get("freq") - lo_hz) > LO_TOLERANCE_HZ:
                raise span_error(key, lo_hz, chain.span("freq_range"), self._name)
            if _locks(chain):
                continue
            chain.set("freq", types.TuneRequest(lo_hz))  # with time for each step of the tune
            if not _locks(chain):
                raise RadioError(
                    f"The oscillator of {chain} did not lock at {quantity(key, lo_hz)}. "
                    "Check the reference clock, and the cables of any shared oscillator."
                )
            self.notes.append(
                f"The oscillator of {chain} locked only after an untimed tune, so its phase "
                "differs from run to run."
            )
        return float(self._receivers[0].get("freq"))


def _locks(chain: Chain) -> bool:
    sensor = partial(chain.get, "sensor", "lo_locked")
    return not chain.reports_lock or _turns_true(sensor, _LO_LOCK_S)


def _turns_true(sensor: Callable[[], Any], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not sensor().to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
