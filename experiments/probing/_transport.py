"""Verdicts on moving samples: the link's speed, what was lost, and the duty cycle."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments.probing._bench import Readings
from experiments.probing._channels import clipping, leakages, shortfall_db, working_channels
from experiments.probing._result import FAIL, OK, SKIP, WARN, Check
from radio.budget import Budget, budget_for, cures
from radio.cables import TEN_GIGABIT
from radio.devices import usrp_for, with_model
from radio.hardware.address import uhd_arguments

# Chosen: 100-megabit Ethernet, at 11.7 MB/s, then fails on a gigabit board.
_SLOW_SHARE, _FASTEST_BOARD_BYTES_PER_S = 0.25, 50e6
# An emulator or a tunnel is as slow as this computer is busy, so it is held to a Pluto's USB.
_LOOPBACK, _SLOWEST_BOARD_BYTES_PER_S = re.compile(r"ip:(127\.|localhost)"), 20e6
_SOCKET_BYTES = 25_000_000  # what UHD asks of Linux for a 10-gigabit link, which is 20 ms of it
_ADVISED_SOCKET_BYTES = 2**25  # by UHD's manual
_SOCKET_LIMITS = Path("/proc/sys/net/core")


def link(readings: Readings) -> Check:
    settings = readings.experiment.radio
    if settings.capabilities.library == "uhd":
        known = with_model(settings, readings.versions.get("device", ""))
        readings = replace(readings, experiment=replace(readings.experiment, radio=known))
    budget = budget_for(readings.experiment.radio, readings.cable)
    if budget is None:
        return Check("link", SKIP, "This radio has no cable that we know of.")
    return _streamed(readings, budget) if budget.streams else _buffered(readings, budget)


def _buffered(readings: Readings, budget: Budget) -> Check:
    speed, usual = readings.bytes_per_s, budget.cable.bytes_per_s
    if not np.isfinite(speed):
        return Check("link", SKIP, "No capture arrived.")
    text = f"{speed / 1e6:.3g} MB/s, where {budget.cable.name} gives about {usual / 1e6:g}."
    values = {"bytes_per_s": speed}
    if speed >= _SLOW_SHARE * min(usual, _FASTEST_BOARD_BYTES_PER_S):
        return Check("link", OK, text, values=values)
    cure = (
        "Connect the radio straight to the computer, with no hub, Wi-Fi or 100-megabit switch "
        "between, and try another cable. Until then, lower waveform.symbols or waveform.average."
    )
    is_loopback = _LOOPBACK.match((readings.experiment.radio.address or "").strip())
    status = WARN if is_loopback and speed >= _SLOW_SHARE * _SLOWEST_BOARD_BYTES_PER_S else FAIL
    return Check("link", status, f"The link is slow: {text}", cure, values)


def _streamed(readings: Readings, budget: Budget) -> Check:
    settings, lost = readings.experiment.radio, sum(t.is_lost_on_link for t in readings.frames)
    values = {"load": budget.load}
    advice = [cures(settings, budget)] if budget.load > 1 else []
    is_networked = any(key.startswith("addr") for key in uhd_arguments(settings.address or ""))
    is_fast = is_networked and budget.cable.bytes_per_s >= TEN_GIGABIT.bytes_per_s
    if is_fast and _has_small_sockets():
        advice.append(
            "This computer's socket buffers are small: run `sudo sysctl -w "
            f"net.core.rmem_max={_ADVISED_SOCKET_BYTES} net.core.wmem_max={_ADVISED_SOCKET_BYTES}`."
        )
    if lost < 2:
        return Check("link", WARN if advice else OK, f"{budget}.", " ".join(advice), values)
    if budget.load <= 1:
        advice.append(
            "Close other programs, try another port and cable, or lower radio.sample_rate_hz."
        )
    if is_fast:
        advice.append("Set the network card's MTU to 9000.")
    is_sending = any("Transmit" in taken.lost for taken in readings.frames)
    if is_sending and not settings.tx_replay and usrp_for(settings).uhd_type not in (None, "b200"):
        advice.append("With radio.tx_replay = true the radio loops the frame by itself.")
    text = f"The link is too slow: {lost} of {len(readings.frames)} frames broke off. {budget}."
    return Check("link", FAIL, text, " ".join(advice), values)


def _has_small_sockets() -> bool:
    with suppress(OSError, ValueError):  # only Linux has these files
        sizes = [int((_SOCKET_LIMITS / name).read_text()) for name in ("rmem_max", "wmem_max")]
        return min(sizes) < _SOCKET_BYTES
    return False


def samples(readings: Readings) -> Check:
    """Whether a run could use these frames."""
    total, lost = len(readings.frames), [taken.lost for taken in readings.frames if taken.lost]
    refused = [taken.refusal for taken in readings.frames if taken.refusal]
    if not total:
        return Check("samples", SKIP, "No frame was taken.")
    values = {"frames": total, "lost_frames": len(lost)}
    if lost:
        cure = "Cure the link, or lower radio.sample_rate_hz."
        if not readings.experiment.radio.capabilities.streams:
            cure = "Lower waveform.symbols or waveform.average, so that a frame fits one buffer."
        text = f"Samples were lost in {len(lost)} of {total} frames. {lost[0]}"
        return Check("samples", FAIL if len(lost) > 1 else WARN, text, cure, values)
    is_explained = clipping(readings).size or working_channels(readings).size < len(
        shortfall_db(readings)
    )
    if is_explained and (refused or not leakages(readings)):
        text = "Until every channel hears the frame within its range, a gap may not show."
        return Check("samples", SKIP, text, values=values)
    if refused:
        text = f"None were lost, but a run could not use {len(refused)} of {total} frames."
        return Check("samples", FAIL if len(refused) > 1 else WARN, text, refused[0], values)
    return Check("samples", OK, f"All {total} frames arrived whole.", values=values)


def duty_cycle(readings: Readings) -> Check:
    if not readings.frames or readings.experiment.radio.capabilities.plays_scene:
        return Check("duty cycle", SKIP, "It needs frames from a radio that keeps time.")
    took_s = float(np.median([taken.took_s for taken in readings.frames]))
    duty = min(1.0, readings.probed.frame.duration_s / took_s)
    rate = duty / readings.experiment.frame.duration_s
    text = f"{100 * duty:.2g}% of the time is captured, in {rate:.2g} frames a second."
    if duty == 1:
        text = f"All of the time is captured, in {rate:.2g} frames a second."
    return Check("duty cycle", OK, text, values={"duty_cycle": duty, "frames_per_s": rate})
