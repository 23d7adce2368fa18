"""Verdicts on phase: between the channels, across a retune, and between TX and RX."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from experiments.probing._bench import Readings
from experiments.probing._channels import (
    Phases,
    leakages,
    listed,
    named,
    phases_of,
    working_channels,
    wrapped,
)
from experiments.probing._result import FAIL, OK, SKIP, WARN, Check

# Half a wavelength apart, 3.1° of phase is 1° of azimuth at broadside.
_UNSTEADY_DEG, _DRIFT_DEG = 5.0, 2.0  # chosen: RMS, for 1.6° and 0.6° of azimuth
_SIGNIFICANT = 3.0  # times the noise of the measurement
_SLIP_SAMPLES = 0.5  # nearer to another sample than to this one
_NOISY_DEG = 15.0  # chosen: a quarter of the 60° at which the leakage has raised false targets


def between_channels(readings: Readings) -> Iterator[Check]:
    phases = phases_of(readings)
    if phases is None:
        for name in ("skew", "steadiness", "retune"):
            yield Check(name, SKIP, "It needs two channels that hear the frame.")
        return
    yield _skew(readings, phases)
    yield _steadiness(readings, phases)
    yield _retune(readings, phases)


def _skew(readings: Readings, phases: Phases) -> Check:
    skews = np.median(phases.skews, axis=0)
    skews_ns = skews / readings.experiment.radio.sample_rate_hz * 1e9
    text = (
        f"{listed(skews_ns, 1, '+')} ns and {listed(phases.mean_deg, 0, '+')}° against "
        f"{named(readings, [phases.reference])}."
    )
    values = {"skew_ns": skews_ns, "phase_deg": phases.mean_deg}
    late = np.flatnonzero(np.abs(skews) > _SLIP_SAMPLES)
    if not late.size:
        return Check("skew", OK, text, values=values)
    text += f" That is {listed(skews[late], 1, '+')} samples on {named(readings, late)}."
    cure = (
        "Use cables of one length, and reboot the radio. A calibration removes a skew that stays."
    )
    return Check("skew", WARN, text, cure, values)


def _steadiness(readings: Readings, phases: Phases) -> Check:
    spread_deg, slips = phases.spread_deg, np.ptp(phases.skews, axis=0)
    span_s = readings.frames[-1].time_s + readings.probed.frame.duration_s
    when = f"over {len(phases.skews)} frames"
    if not readings.experiment.radio.capabilities.plays_scene:
        when += f" in {span_s:.2g} s"
    values = {"phase_rms_deg": spread_deg, "slip_samples": slips}
    cure = (
        "Keep everyone still, tighten the connectors, tape the cables down and let the radio warm "
        "up. Separate boards need one reference clock, and best one oscillator."
    )
    is_real = spread_deg > _SIGNIFICANT * phases.noise_deg
    against = f"against {named(readings, [phases.reference])} {when}"
    if (rows := np.flatnonzero(slips > _SLIP_SAMPLES)).size:
        text = (
            f"The skew of {named(readings, rows)} is unsteady: it moves by "
            f"{listed(slips[rows], 1)} samples {against}."
        )
        cure = "The channels do not start together. Give them one clock and one time source."
        return Check("steadiness", FAIL, text, cure, values)
    for status, limit_deg, verb in (
        (FAIL, _UNSTEADY_DEG, "is unsteady"),
        (WARN, _DRIFT_DEG, "drifts"),
    ):
        if (rows := np.flatnonzero(is_real & (spread_deg > limit_deg))).size:
            text = (
                f"The phase of {named(readings, rows)} {verb}: {listed(spread_deg[rows], 1)}° RMS "
                f"{against}."
            )
            return Check("steadiness", status, text, cure, values)
    text = f"The phases hold to {np.nanmax(spread_deg):.2f}° RMS {when}."
    return Check("steadiness", OK, text, values=values)


def _retune(readings: Readings, before: Phases) -> Check:
    if not readings.retunes:
        return Check("retune", SKIP, "This radio was not retuned.")
    if np.nanmax(before.spread_deg) > _UNSTEADY_DEG:
        return Check("retune", SKIP, "The phases vary too much to tell.")
    after = Phases.of(readings.retunes, working_channels(readings), before.reference)
    turns = np.exp(1j * np.radians(after.phases_deg)).sum(axis=2)
    turned_deg = np.abs(wrapped(np.angle(turns, deg=True) - before.mean_deg)).max(axis=0)
    slips = np.abs(after.skews - np.median(before.skews, axis=0)).max(axis=0)
    values = {"turned_deg": turned_deg, "slip_samples": slips}
    count = f"{len(readings.retunes)} retunes" if len(readings.retunes) > 1 else "a retune"
    if (rows := np.flatnonzero(slips > _SLIP_SAMPLES)).size:
        text = f"The skew of {named(readings, rows)} moves"
        text += f" by {listed(slips[rows], 1)} samples in {count}."
        cure = (
            "A calibration holds for one tuning only. Give the channels one clock and time source."
        )
        return Check("retune", WARN, text, cure, values)
    limits_deg = np.maximum(_UNSTEADY_DEG, _SIGNIFICANT * after.noise_deg)
    if (rows := np.flatnonzero(turned_deg > limits_deg)).size:
        text = f"The phase of {named(readings, rows)} turns"
        text += f" by up to {listed(turned_deg[rows])}° in {count}."
        cure = (
            "That is usual between chips. A calibration finds the new phases from the leakage, so "
            "leave the TX antenna where it was."
        )
        return Check("retune", WARN, text, cure, values)
    text = f"The phases survive {count}, to {np.nanmax(turned_deg):.1f}°."
    return Check("retune", OK, text, values=values)


def phase_noise(readings: Readings) -> Check:
    found = [one for one in leakages(readings) if math.isfinite(one.phase_noise_deg)]
    if not found:
        return Check("phase noise", SKIP, "It needs a frame that is heard well.")
    noise_deg = math.sqrt(np.mean([one.phase_noise_deg**2 for one in found]))
    offset_hz = float(np.median([one.offset_hz for one in found]))
    text = f"{noise_deg:.1f}° RMS within a frame, and a CFO of {offset_hz:+z.0f} Hz."
    values = {"phase_noise_deg": noise_deg, "frequency_offset_hz": offset_hz}
    if noise_deg < _NOISY_DEG:
        return Check("phase noise", OK, text, values=values)
    cure = (
        "Give TX and RX one reference, or one oscillator, and shield the array from the TX antenna."
    )
    return Check("phase noise", WARN, text, cure, values)
