import numpy as np
import pytest

from testbed import Cube, Grid
from testbed.maps import micro_doppler, velocity_axis


@pytest.mark.parametrize("duration_s", [0.064, 0.6])
def test_the_columns_follow_a_swinging_limb_within_one_frame(duration_s):
    times_s = np.arange(0, duration_s, 1e-3)
    grid = Grid(5.8e9, [0, 0.026], np.arange(16) * 1e6, times_s)
    place_m = 2 * times_s + 0.1 * np.cos(10 * times_s)
    noise = np.random.default_rng(0).standard_normal((*grid.shape, 2)) @ [0.01, 0.01j]
    z = np.exp(4j * np.pi * place_m / grid.wavelength_m) + noise
    velocity_mps = velocity_axis(grid, 6)
    at_s, power_db = micro_doppler(
        Cube(z, grid), velocity_mps, noise_variance=2e-4, remove_static=False
    )
    assert len(at_s) >= max(3, duration_s / 0.025)
    assert velocity_mps[power_db.argmax(axis=1)] == pytest.approx(2 - np.sin(10 * at_s), abs=0.1)
    assert 0 < np.median(power_db[:, velocity_mps < -3]) < 8  # the highest of 32 ranges' noise
