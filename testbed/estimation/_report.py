"""From a fit to targets in the user's units, with error bars."""

from __future__ import annotations

import math

import numpy as np

from testbed._arrays import RealArray
from testbed.estimation._fit import Fit
from testbed.target import Estimate, Target


def report(fit: Fit, best: Fit, notes: list[str]) -> Estimate:
    """The targets of `fit`, which is `best` or a tamed form of it."""
    problem, count, noise = fit.problem, len(fit), best.noise_variance
    manifold, scale = problem.manifold, problem.scale
    live = np.array(manifold.live, int)
    parameters = manifold.wrap(fit.theta) / manifold.scales
    amplitudes = fit.amplitudes * np.exp(-1j * (fit.theta @ (manifold.centres / manifold.scales)))
    covariances = np.full((count, 3, 3), np.nan)
    if live.size:
        blocks = fit.covariance.reshape(live.size, count, live.size, count)
        own = blocks.diagonal(axis1=1, axis2=3).transpose(2, 0, 1)
        covariances[:, live[:, None], live] = own * noise
    if fit is not best:
        moved = fit.theta - best.theta
        covariances += moved[:, :, None] * moved[:, None]
    covariances /= manifold.scales[:, None] * manifold.scales
    parameters[:, np.array(problem.z.shape) == 1] = np.nan

    order = [at for at in np.argsort(-np.abs(amplitudes), kind="stable") if not fit.pinned[at]]
    targets = [
        _target(parameters[at].tolist(), complex(amplitudes[at]), covariances[at], noise, scale)
        for at in order
    ]
    beyond = np.abs(parameters[:, 0]) - 1 > 3 * np.sqrt(np.abs(covariances[:, 0, 0])) + 1e-6
    if beyond[order].any():
        notes = [
            *notes,
            "An echo's phases across the array fit no direction, so it is given as ±90°. "
            "Check the element positions and the calibration.",
        ]
    return Estimate(targets, noise * scale * scale, tuple(notes))


def _target(
    place: list[float], amplitude: complex, covariance: RealArray, noise: float, scale: float
) -> Target:
    sine, spread = place[0], math.sqrt(abs(covariance[0, 0]))
    azimuth_deg = math.nan
    if not math.isnan(sine):
        sine = min(max(sine, -1.0), 1.0)
        azimuth_deg = math.degrees(math.asin(sine))
        # A chord of the arcsine, since its slope has no bound at endfire.
        reach = spread if 1e-8 < spread < math.inf else 1e-8
        low, high = max(sine - reach, -1.0), min(sine + reach, 1.0)
        slope = math.degrees(math.asin(high) - math.asin(low)) / (high - low)
        covariance[0] *= slope
        covariance[:, 0] *= slope
    across, along, over = np.sqrt(np.abs(covariance.diagonal())).tolist()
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
