"""The compiled loops, against whole steering vectors and against NumPy's way."""

import numpy as np
import pytest

from studies.accuracy import paper_grid
from testbed import Cube, Grid, Target, estimate, synthesize
from testbed.estimation._ml import problem as problems
from testbed.estimation._ml.fit import Fit
from testbed.estimation._ml.peaks import Search
from testbed.estimation._ml.problem import Problem, minus_mean
from testbed.estimation._ml.spectrum import bins_of, multiplied, with_magnitudes
from testbed.model.manifold import manifold_of

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = [(4, 18, 128), (3, 7, 17), (1, 20, 300), (5, 1, 16), (2, 11, 259)]


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0]


def uneven(grid, rng):
    """Every sample moved by up to a third of a step."""
    axes = (grid.element_positions_m, grid.subcarrier_offsets_hz, grid.symbol_times_s)
    moved = (a + rng.uniform(0, 0.3, a.size) * np.ptp(a) / a.size for a in axes)
    return Grid(grid.carrier_hz, *moved)


@pytest.fixture(params=[(shape, even) for shape in SHAPES for even in (True, False)], ids=str)
def grid(request, monkeypatch):
    monkeypatch.setattr(problems, "_LARGE", 0)
    monkeypatch.setattr(problems, "_MANY", 1)
    shape, even = request.param
    return paper_grid(*shape) if even else uneven(paper_grid(*shape), np.random.default_rng(0))


def posed(grid, patterns, rng):
    """A problem of noise. With `patterns` None, nothing is projected out."""
    problem = Problem.of(Cube(noise(rng, *grid.shape), grid))
    if patterns is None:
        return problem
    rows = np.linalg.qr(noise(rng, problem.z[..., 0].size, patterns).astype(complex))[0].T
    signature = rows.reshape(patterns, *grid.shape[:2]) if patterns else None
    return problem.without_static(projected(problem.z, signature).astype("c8"), signature)


def projected(z, signature):
    z = minus_mean(z)
    if signature is None:
        return z
    return z - np.einsum("pak,pt->akt", signature, np.einsum("pak,akt->pt", signature.conj(), z))


def places(problem, count, rng):
    return rng.uniform(-4, 4, (count, 3)) * (np.array(problem.z.shape) > 1)


def whole_vectors(problem, theta):
    """Columns of the size of the cube: the vectors, and their derivatives on each live axis."""
    rates = np.array(np.meshgrid(*problem.manifold.rates, indexing="ij"))
    vectors = np.exp(1j * np.tensordot(theta, rates, 1))
    every = np.concatenate([vectors, *(1j * rates[d] * vectors for d in problem.manifold.live)])
    if problem.remove_static:
        every = np.array([projected(one, problem.signature) for one in every])
    return np.split(every.reshape(len(every), -1).T, [len(theta)], axis=1)


def close(ours, theirs, share):
    return np.abs(ours - theirs).max() <= share * np.abs(theirs).max()


@pytest.mark.parametrize(("patterns", "count"), [(None, 4), (0, 1), (1, 6), (2, 9)])
def test_a_fit_is_least_squares_on_the_whole_vectors(grid, patterns, count):
    rng = np.random.default_rng(count)
    problem = posed(grid, patterns, rng)
    fit = Fit.at(problem, places(problem, count, rng))
    assert fit.seen is not None
    vectors, slopes = whole_vectors(problem, fit.theta)
    amplitudes = np.linalg.lstsq(vectors, problem.z.ravel(), rcond=None)[0]
    left = problem.z.ravel() - vectors @ amplitudes
    coupling = np.linalg.lstsq(vectors, slopes, rcond=None)[0]
    jacobian = (slopes - vectors @ coupling) * np.tile(amplitudes, len(problem.manifold.live))
    dilutions = np.linalg.inv(vectors.conj().T @ vectors).diagonal().real
    assert close(fit.gram, vectors.conj().T @ vectors, 1e-11)
    assert close(fit.coupling, coupling, 1e-8)
    assert close(fit.amplitudes, amplitudes, 1e-5)
    assert close(fit.gains, np.abs(amplitudes) ** 2 / dilutions, 1e-5)
    assert close(fit.fisher, (jacobian.conj().T @ jacobian).real, 1e-5)
    assert close(fit.gradient, (jacobian.conj().T @ left).real, 1e-4)
    assert fit.explained == pytest.approx(np.linalg.norm(vectors @ amplitudes) ** 2, rel=1e-5)
    strong = noise(rng, count).astype(complex)
    assert close(
        problem.residual(fit.theta, strong).ravel(), problem.z.ravel() - vectors @ strong, 2e-6
    )


def test_what_was_seen_is_used_only_where_nothing_moved(grid):
    rng = np.random.default_rng(1)
    problem = posed(grid, 1, rng)
    fit, theta = Fit.at(problem, places(problem, 7, rng)), places(problem, 7, rng)
    theta[::2] = fit.theta[::-2]
    theta[0, 2] += 1e-3
    kept = np.arange(7) != 1
    for later in (fit.moved(theta, 0.01), fit.joined(theta[1:2], kept[1:2]), fit.keeping(kept)):
        fresh = Fit.at(problem, later.theta, later.pinned, later.penalties)
        assert np.array_equal(later.amplitudes, fresh.amplitudes)
        assert np.array_equal(later.gradient, fresh.gradient)


def test_components_that_cholesky_cannot_part_are_left_to_pivoting(grid):
    rng = np.random.default_rng(2)
    problem = posed(grid, None, rng)
    theta = places(problem, 4, rng)[[0, 0, 1, 2]]
    fit = Fit.at(problem, theta, None, -1e-9)
    assert fit.seen is None
    assert fit.explained == pytest.approx(Fit.at(problem, theta[1:]).explained, rel=1e-5)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize(
    "shape", [(16, 128, 80), (32, 99, 45), (64, 210, 1), (8, 18, 131), (3, 50, 77)]
)
def test_the_spectrum_is_numpys(shape, even):
    rng = np.random.default_rng(0)
    grid = paper_grid(*shape) if even else uneven(paper_grid(*shape), rng)
    z, bins = noise(rng, *shape), bins_of(manifold_of(grid))
    kept = z.copy()
    spectrum, magnitudes = with_magnitudes(z, bins, compiled=True)
    expected, sizes = with_magnitudes(z, bins, compiled=False)
    assert np.array_equal(z, kept)
    assert close(spectrum, expected, 2e-6)
    assert close(magnitudes, sizes, 2e-6)
    if all(axis.coarse for axis in bins):
        assert close(spectrum, np.fft.fftn(z.astype(complex), spectrum.shape, (0, 1, 2)), 1e-6)


def test_a_matrix_with_zeros_and_mirrored_rows():
    rng = np.random.default_rng(0)
    z, matrix = noise(rng, 3, 20, 300), noise(rng, 7, 20)
    matrix[0], matrix[1, :5], matrix[2, 9:] = 0, 0, 0
    matrix[5] = matrix[1].conj()
    assert close(multiplied(z, matrix, 1, True), matrix.astype(complex) @ z, 1e-6)


def test_a_read_only_cube_gives_the_same():
    grid, rng = paper_grid(4, 128, 128), np.random.default_rng(4)
    z = synthesize(grid, [Target(6 * n, 70 * n, 5 * n) for n in range(9)], 1.0, rng).z.astype("c8")
    expected = estimate(Cube(z.copy(), grid)).targets
    z.flags.writeable = False
    assert len(expected) == 9
    assert [t.range_m for t in estimate(Cube(z, grid)).targets] == [t.range_m for t in expected]


def test_the_highest_bin_near_each_place(grid):
    rng = np.random.default_rng(3)
    problem = posed(grid, None, rng)
    theta, bins = 10 * places(problem, 6, rng), bins_of(problem.manifold)
    axes = (axis.first + axis.step * np.arange(axis.count) for axis in bins)
    every = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)
    near = problem.manifold.cells_apart(theta, every).max(axis=2) <= 3
    energies = with_magnitudes(problem.z, bins, False)[1].ravel() ** 2 / problem.z.size
    found = Search(Fit.empty(problem), None).highest_near(theta, 3)
    assert found == pytest.approx((near * energies).max(axis=1), rel=1e-5)
