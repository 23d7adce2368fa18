"""Generalised least squares whose covariance is estimated too, by restricted maximum likelihood:

    data[l] = Σ x[j] · columns[j, l] + change[l] + noise[l]
    cov(change[l]) = Σ power[g] · components[g] + strength · fault[l]

`x` is real, with a Gaussian prior. Channels draw their changes independently, with the same powers,
as they do from a body and its copies in the walls. The powers are found by MacKay's fixed-point
rule. Several hypotheses, each a `fault`, are fitted at once along a first axis.
A `strength` is 1 at most.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.support.arrays import ComplexArray, RealArray


@dataclass(frozen=True)
class Posterior:
    """Each has the hypotheses first. `misfits` is each channel's whitened energy."""

    x: RealArray
    covariance: RealArray
    powers: RealArray
    misfits: RealArray
    log_likelihoods: RealArray


@dataclass(frozen=True)
class Regression:
    """Shapes: `data` (channel, k), `columns` (channel, k, j), `components` (g, k, k), the
    covariance `prior` (j, j) of `x`, and the covariance `noise` (channel, k, k)."""

    data: ComplexArray
    columns: ComplexArray
    prior: RealArray
    components: ComplexArray
    noise: ComplexArray

    def fit(
        self,
        faults: ComplexArray,
        powers: RealArray,
        strengths: RealArray,
        rounds: int,
    ) -> Posterior:
        """`faults` has shape (hypothesis, channel, k, k). The rest are where to start."""
        size, count, precisions = self.data.shape[1], len(powers), np.linalg.inv(self.prior)
        flat = self.components.reshape(len(self.components), -1).view(float)
        flat_faults = faults.reshape(count, 1, -1).view(float)
        both = np.concatenate([self.columns, self.data[..., None]], axis=2)
        adjoint = both.conj().swapaxes(1, 2)
        for left in range(rounds, -1, -1):
            common = (powers @ flat).view(complex).reshape(count, 1, size, size)
            blocks = common + strengths[:, None, None, None] * faults + self.noise
            inverse = np.linalg.inv(blocks)
            weighted = inverse @ both
            gram = 2 * (adjoint @ weighted).real.sum(axis=1)
            covariance = np.linalg.inv(gram[:, :-1, :-1] + precisions)
            x = covariance @ gram[:, :-1, -1:]
            residual = weighted[..., -1:] - weighted[..., :-1] @ x[:, None]
            if not left:
                break
            # Each power is scaled by the energy seen along its component, over that expected.
            seen = residual * residual.conj().swapaxes(2, 3)
            taken = weighted[..., :-1] @ covariance[:, None]
            expected = inverse - 2 * taken @ weighted[..., :-1].conj().swapaxes(2, 3)
            pair = np.stack([seen, expected])
            sums = np.abs(pair.sum(axis=2).reshape(2, count, -1).view(float) @ flat.T) + 1e-100
            own = np.abs((pair.reshape(2, count, 1, -1).view(float) * flat_faults).sum(axis=(2, 3)))
            powers = powers * sums[0] / sums[1]
            strengths = np.minimum(strengths * own[0] / (own[1] + 1e-100), 1)
        rest = self.data[..., None] - self.columns @ x[:, None]
        misfits = np.sum(rest.conj() * residual, axis=(2, 3)).real
        prior = (x.swapaxes(1, 2) @ precisions @ x)[:, 0, 0]
        volume = np.linalg.slogdet(covariance @ precisions)[1]
        logs = (volume - prior) / 2 - np.linalg.slogdet(blocks)[1].sum(axis=1) - misfits.sum(axis=1)
        return Posterior(x[..., 0], covariance, powers, misfits, logs)
