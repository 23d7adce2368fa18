"""Algorithm 2, ISU-2DMUSIC: refine each target in one plane, updating the subspace between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed.estimation.subspace._initialize import Roots
from testbed.estimation.subspace._smoothing import (
    Shape,
    orthonormal,
    rotation_vectors,
    sample_indices,
    signal_subspace,
    window_on,
)

# The paper names these and gives no values.
_Q_MAX = 50
_EPSILON_1 = 1e-12
_EPSILON_2 = 1e-7
_TAU = 1e-6


def refine_plane(
    z: ComplexArray, plane: Sequence[int], start: Roots, subarray: Shape, form: str, update: str
) -> RealArray:
    """The phases in `start`, with those on the axes of `plane` refined."""
    axes = list(plane)
    window = window_on(axes, subarray)
    signal = signal_subspace(z, window, len(start.phases), form, start.phases)  # steps 1 and 2
    order = np.argsort(start.depths[:, axes].sum(axis=1), kind="stable")  # step 3
    indices = sample_indices(window)[:, axes]
    phases = start.phases.copy()
    found = signal[:, :0]
    for target in order:
        residual = partial(_noise_part, indices, signal, found)  # step 6
        phases[target, axes] = levenberg_marquardt(residual, phases[target, axes])
        vector = rotation_vectors(phases[[target]], window)
        signal = update_subspace(signal, vector)  # step 5, for the next target
        if update == "projected":
            found = orthonormal(np.hstack([found, vector]))
    return phases


def update_subspace(signal: ComplexArray, vector: ComplexArray) -> ComplexArray:
    """Move the direction of `vector` from the signal subspace to the noise subspace."""
    rotation = np.linalg.qr(signal.conj().T @ vector, mode="complete")[0]
    rest: ComplexArray = signal @ rotation[:, 1:]
    return rest


def _noise_part(
    indices: RealArray, signal: ComplexArray, found: ComplexArray, phases: RealArray
) -> tuple[ComplexArray, ComplexArray]:
    """g, the part of the unit rotation vector in the noise subspace, and its Jacobian J.

    The updated noise subspace holds the targets that are already found, so it repels any
    neighbour that is not orthogonal to them. Projecting `found` out of the candidate cures
    that. The printed update leaves `found` empty.
    """
    vector = np.exp(1j * (indices @ phases))[:, None]
    columns = np.hstack([vector, 1j * indices * vector])
    columns -= found @ (found.conj().T @ columns)
    columns /= max(float(np.linalg.norm(columns[:, 0])), 1e-100)
    columns[:, 1:] -= columns[:, :1] * (columns[:, 0].conj() @ columns[:, 1:]).real
    columns -= signal @ (signal.conj().T @ columns)
    return columns[:, 0], columns[:, 1:]


def levenberg_marquardt(
    residual: Callable[[RealArray], tuple[ComplexArray, ComplexArray]], phases: RealArray
) -> RealArray:
    """Steps 7 to 20: minimise G = ½·gᴴg. Steps are in the phase of κ, which keeps |κ| = 1."""

    def expand(at: RealArray) -> tuple[float, RealArray, RealArray]:
        g, jacobian = residual(at)
        adjoint = jacobian.conj().T
        return np.vdot(g, g).real / 2, (adjoint @ g).real, (adjoint @ jacobian).real

    cost, gradient, hessian = expand(phases)
    mu, nu = _TAU * hessian.diagonal().max(), 2.0
    for _ in range(_Q_MAX):
        if np.abs(gradient).max() <= _EPSILON_1:
            break
        step = -np.linalg.solve(hessian + mu * np.eye(len(phases)), gradient)
        if np.linalg.norm(step) <= _EPSILON_2 * (np.linalg.norm(phases) + _EPSILON_2):
            return phases + step  # too small for the cost to judge
        trial = expand(phases + step)
        rho = (cost - trial[0]) / (step @ (mu * step - gradient) / 2)
        if rho > 0:
            phases = phases + step
            cost, gradient, hessian = trial
            mu, nu = mu * max(1 / 3, 1 - (2 * rho - 1) ** 3), 2.0
        else:
            mu, nu = mu * nu, 2 * nu
    return phases
