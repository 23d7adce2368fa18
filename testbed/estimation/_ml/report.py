"""From a fit to targets in the user's units, with error bars."""

from __future__ import annotations

import math

import numpy as np

from testbed.estimation._ml.fit import Fit
from testbed.target import Estimate, Target


def report(fit: Fit, best: Fit, notes: list[str]) -> Estimate:
    """The targets of `fit`, which is the wrapped `best` or a regularised form of it."""
    problem, count, noise = fit.problem, len(fit), best.exact_noise_variance()
    manifold, scale = problem.manifold, problem.scale
    live = manifold.live
    parameters = (fit.theta if fit is best else manifold.wrap(fit.theta)) / manifold.scales
    amplitudes = fit.amplitudes * np.exp(-1j * (fit.theta @ (manifold.centres / manifold.scales)))
    blocks = fit.covariance.reshape(len(live), count, len(live), count)
    covariances = blocks.diagonal(axis1=1, axis2=3).transpose(2, 0, 1) * noise
    if len(live) < 3:
        known, covariances = covariances, np.full((count, 3, 3), np.nan)
        covariances[np.ix_(range(count), live, live)] = known
        parameters[:, np.array(problem.z.shape) == 1] = np.nan
    # Velocities count from the static scene's phase, which has noise of its own.
    if problem.scene_energy < math.inf:
        covariances[:, 2, 2] += noise / (2 * problem.scene_energy)
    if fit is not best:
        moved = fit.theta - best.theta
        covariances += moved[:, :, None] * moved[:, None]
    covariances /= manifold.scales[:, None] * manifold.scales

    rows = zip(
        parameters.tolist(),
        amplitudes.tolist(),
        covariances.tolist(),
        fit.pinned.tolist(),
        strict=True,
    )
    shown = sorted((row[:3] for row in rows if not row[3]), key=lambda row: -abs(row[1]))
    if any(abs(place[0]) > 1 + 3 * abs(own[0][0]) ** 0.5 + 1e-6 for place, _, own in shown):
        notes = [
            *notes,
            "An echo's phases across the array fit no direction, so it is given as ±90°. "
            "Check the element positions and the calibration.",
        ]
    targets = [target_of(*row, noise, scale) for row in shown]
    return Estimate(targets, noise * scale * scale, tuple(notes))


def target_of(
    place: list[float], amplitude: complex, rows: list[list[float]], noise: float, scale: float
) -> Target:
    a, b, c = rows[0]
    sine, spread = place[0], math.sqrt(abs(a))
    azimuth_deg = math.nan
    if not math.isnan(sine):
        sine = min(max(sine, -1.0), 1.0)
        azimuth_deg = math.degrees(math.asin(sine))
        # A chord of the arcsine, since its slope has no bound at endfire.
        reach = spread if 1e-8 < spread < math.inf else 1e-8
        low, high = max(sine - reach, -1.0), min(sine + reach, 1.0)
        slope = math.degrees(math.asin(high) - math.asin(low)) / (high - low)
        rows = [
            [a * slope * slope, b * slope, c * slope],
            [b * slope, *rows[1][1:]],
            [c * slope, *rows[2][1:]],
        ]
    across, along, over = (math.sqrt(abs(rows[index][index])) for index in range(3))
    covariance = np.array(rows)
    power = abs(amplitude) ** 2
    snr_db = 10 * math.log10(power / noise) if power and noise else math.inf * (power - noise)
    covariance.flags.writeable = False
    return Target(
        azimuth_deg,
        place[1],
        place[2],
        amplitude * scale,
        snr_db=snr_db,
        azimuth_std_deg=across,
        range_std_m=along,
        velocity_std_mps=over,
        covariance=covariance,
    )
