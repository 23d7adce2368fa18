import json
from dataclasses import replace

import numpy as np
import pytest

from experiments.plain import detections_from_plain, detections_to_plain
from testbed import Grid, InputError, Target, synthesize
from testbed.objects import detect


def detections(antennas=2):
    grid = Grid.uniform(
        carrier_hz=5.8e9,
        antennas=antennas,
        subcarriers=24,
        symbols=32,
        subcarrier_spacing_hz=720e3,
        symbol_period_s=1e-3,
    )
    cube = synthesize(grid, [Target(20, 4, 2.5), Target(-10, 30, -5)])
    return replace(detect(cube), range_std_m=0.1, azimuth_stds_deg=(1.0, 2.0))


def sent(plain):
    return json.loads(json.dumps(plain, allow_nan=False))


@pytest.mark.parametrize("antennas", [1, 2])
def test_detections_come_back_bit_for_bit(antennas):
    found = detections(antennas)
    back = detections_from_plain(sent(detections_to_plain(found)))
    assert len(found.targets) >= 2
    assert repr(back) == repr(found)  # NaN equals NaN here
    assert (back.grid, back.azimuth_stds_deg) == (found.grid, found.azimuth_stds_deg)
    assert back.channel.dtype == found.channel.dtype
    assert np.array_equal(back.channel, found.channel)


def test_an_uneven_grid_keeps_its_weights():
    found = detections()
    grid = replace(found.grid, subcarrier_weights=np.linspace(0.5, 1.5, 24))
    back = detections_from_plain(sent(detections_to_plain(replace(found, grid=grid))))
    np.testing.assert_allclose(back.grid.subcarrier_weights, grid.subcarrier_weights)


def test_a_grid_that_the_reader_has_is_left_out():
    found = detections()
    plain = detections_to_plain(found, found.grid)
    assert detections_from_plain(plain, found.grid).grid == found.grid
    with pytest.raises(InputError, match="no grid"):
        detections_from_plain(plain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"targets": [{"range_m": 1}]}, "targets.0.azimuth_deg"),
        ({"noise_variance": "1"}, "noise_variance"),
        ({"range_std_m": float("inf")}, "range_std_m"),
        ({"azimuth_stds_deg": [1.0] * 5000}, "at most 4096"),
        ({"channel": "AAAAAAAAAAAAAAAAAAAAAA=="}, "does not fit"),
        ({"channel": "é"}, "Base64"),
        ({"channel_type": "O"}, "channel_type"),
    ],
)
def test_damage_is_named(change, message):
    with pytest.raises(InputError, match=message):
        detections_from_plain(detections_to_plain(detections()) | change)
