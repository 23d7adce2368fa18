"""Other people's channel logs, with the faults that their tools are known for."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import Playback
from testbed import Cube, Flag, Grid, InputError, Target, synthesize
from testbed.cubefile.packets import aligned

COUNT = 256
GRID = Grid(5.5e9, np.arange(3) * 0.027, np.r_[-28:0, 1:29] * 312.5e3, np.arange(COUNT) / 500)
ROOM = [Target(-25, 0, 0, 1), Target(35, 11, 0, 0.3), Target(5, 22, 0, 0.2j)]
OTHER = [Target(10, 0, 0, 1), Target(-40, 8, 0, 0.4)]
WALKER = Target(20, 9, 0.9, 0.1)


def packets(targets, seed=0, grid=GRID):
    rng = np.random.default_rng(seed)
    z = synthesize(grid, targets, noise_variance=5e-4, rng=seed).z
    delays = np.outer(grid.subcarrier_offsets_hz, rng.uniform(0, 80e-9, z.shape[2]))
    return (
        z * np.exp(2j * np.pi * (rng.random(z.shape[2]) - delays)) * rng.uniform(1, 2, z.shape[2])
    )


@pytest.fixture
def played(tmp_path):
    def play(z, symbols=64, **changes):
        names = ("carrier_hz", "element_positions_m", "subcarrier_offsets_hz", "symbol_times_s")
        np.savez(tmp_path / "log.npz", z=z, **{n: getattr(GRID, n) for n in names} | changes)
        playback = Playback(tmp_path / "log.npz", symbols=symbols, objects=True)
        return [playback[index] for index in range(len(playback))]

    return play


def assert_one_walker(results, azimuth=True):
    assert len(results) == COUNT // 64
    for result in results:
        first, *others = result.targets
        assert first.range_m == pytest.approx(WALKER.range_m, abs=1.5)
        assert first.velocity_mps == pytest.approx(WALKER.velocity_mps, abs=0.05)
        assert not azimuth or first.azimuth_deg == pytest.approx(WALKER.azimuth_deg, abs=2)
        assert all(abs(each.amplitude) < 0.2 * abs(first.amplitude) for each in others)


@pytest.mark.parametrize("antennas", [1, 3])
def test_aligning_makes_no_copy_of_the_room_with_the_walkers_doppler(antennas):
    grid = Grid(5.5e9, np.arange(antennas) * 0.027, GRID.subcarrier_offsets_hz, np.arange(64) / 500)
    z = aligned(Cube(packets([*ROOM, WALKER], grid=grid), grid)).z
    room, walker = (synthesize(grid, each, 0).z for each in (ROOM, [WALKER]))
    copy = room * walker[0, 0] / WALKER.amplitude
    model = np.stack([room, walker, copy], axis=-1).reshape(-1, 3)
    _, of_walker, of_copy = np.linalg.lstsq(model, z.ravel(), rcond=None)[0]
    assert abs(of_copy) < 0.05 * abs(of_walker) * WALKER.amplitude


@pytest.mark.parametrize(("step", "share"), [(1j, 1), (-1, 1), (1j, 0.05)])
def test_antennas_that_jump_by_quarter_turns(played, step, share):
    rng = np.random.default_rng(1)
    turns = rng.integers(0, 4, (3, 1, COUNT)) * (rng.random((3, 1, COUNT)) < share)
    results = played(packets([*ROOM, WALKER]) * step**turns, calibrated=True)
    assert_one_walker(results, azimuth=share < 1)
    assert results[0].flags == (Flag.UNCALIBRATED,)
    assert "quarter turns" in " ".join(results[0].notes)


def test_one_antenna_of_a_coherent_radio_that_jumps(played):
    z = synthesize(GRID, [*ROOM, WALKER], 5e-4, rng=0).z
    z[2] *= 0.5  # so that the others are measured against a steady one
    jumping = z.copy()
    jumping[2] *= np.where(np.random.default_rng(1).random(COUNT) < 0.2, -1, 1)
    results = played(jumping)
    assert "quarter turns" in results[0].notes[0]
    np.testing.assert_array_equal(np.concatenate([r.cube.z for r in results], axis=2), z)


def test_antennas_with_phases_of_their_own_leave_range_and_velocity(played):
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((3, 1, COUNT)))
    results = played(packets([*ROOM, WALKER]) * phases)
    assert_one_walker(results, azimuth=False)
    assert np.isnan(results[0].targets[0].azimuth_deg)


@pytest.mark.parametrize("pattern", ["random", "alternating", "bursts", "rare", "three"])
def test_other_senders_make_nobody(played, pattern):
    chance, index = np.random.default_rng(2).random(COUNT), np.arange(COUNT)
    theirs = {
        "alternating": index % 2 == 1,
        "bursts": index % 25 < 10,
        "rare": chance < 0.03,
    }.get(pattern, chance < 0.35)
    z = np.where(theirs, packets(OTHER, 1), packets(ROOM))
    if pattern == "three":
        z = np.where(chance > 0.7, packets([Target(50, 0, 0, 1), Target(0, 15, 0, 0.5)], 2), z)
    results = played(z)
    assert not any(result.targets for result in results)
    assert pattern == "rare" or "second sender" in " ".join(results[0].notes)


@pytest.mark.parametrize("period", [4, 10])
def test_a_strong_steady_mover_is_no_second_sender(played, period):
    mover = Target(20, 9, GRID.wavelength_m / 2 * 500 / period, 0.25)
    assert all(each.cube.z.shape[2] == 64 for each in played(packets([*ROOM, mover])))


@pytest.mark.parametrize("period_s", [2**32 * 1e-6, 2**16 * 1e-3, 2**32 * 1e-9, 60])
def test_a_clock_that_wraps(played, period_s):
    results = played(
        packets([*ROOM, WALKER]), symbol_times_s=(GRID.symbol_times_s - 0.2) % period_s
    )
    assert [result.time_s for result in results] == pytest.approx(np.arange(4) * 0.128)
    assert_one_walker(results)


@pytest.mark.parametrize("back_s", [0.1003, 500])
def test_a_clock_that_restarts_is_refused(played, back_s):
    times_s = 700 + GRID.symbol_times_s - back_s * (np.arange(COUNT) > 150)
    with pytest.raises(InputError, match="jumps backward after symbol 150"):
        played(packets(ROOM), symbol_times_s=times_s)


@pytest.mark.parametrize("order", [np.arange(COUNT)[::-1], np.roll(np.arange(COUNT), 100)])
def test_symbols_in_another_order_are_sorted(played, order):
    z = packets([*ROOM, WALKER])[..., order]
    assert_one_walker(played(z, symbol_times_s=GRID.symbol_times_s[order]))


@pytest.mark.parametrize("mirror", [np.conj, lambda z: 1j * z.conj(), lambda z: z[:, ::-1]])
def test_a_mirrored_log_is_refused(played, mirror):
    coherent = synthesize(GRID, [*ROOM, WALKER], 5e-4, rng=0).z
    assert "parts swapped" in " ".join(played(mirror(coherent))[0].notes)
    assert not played(coherent)[0].notes
    with pytest.raises(InputError, match="parts swapped"):
        played(mirror(packets([*ROOM, WALKER])))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"symbol_times_s": GRID.symbol_times_s * 1e3}, "milliseconds"),
        ({"symbol_times_s": np.arange(COUNT) * 0.8, "carrier_hz": 24e9}, "milliseconds"),
        ({"symbol_times_s": np.arange(COUNT)}, "indices"),
        ({"subcarrier_offsets_hz": GRID.subcarrier_offsets_hz / 1e6}, "hertz"),
    ],
)
def test_other_units_are_refused(played, changes, cause):
    with pytest.raises(InputError, match=cause):
        played(packets(ROOM), **changes)


@pytest.mark.parametrize("symbols", [None, 64])
@pytest.mark.parametrize("interval_s", [0.25, 0.09])
@pytest.mark.parametrize("lost", [[0], [70], [5, 127, 128, 130, 200], range(80, 92)])
def test_lost_chirps_cost_no_frame(played, symbols, interval_s, lost):
    starts_s = np.arange(6) * interval_s + [0, 0, 0, 600, 600, 600]
    times_s = np.delete(np.add.outer(starts_s, np.arange(64) * 1e-3), lost)
    z = synthesize(replace(GRID, symbol_times_s=times_s), [*ROOM, WALKER], 1e-3, rng=0).z
    results = played(z, symbols, symbol_times_s=times_s)
    assert [result.time_s for result in results] == pytest.approx(starts_s, abs=0.002)
    assert sum(result.cube.z.shape[2] for result in results) == times_s.size


@pytest.mark.parametrize(("edge", "first", "turn"), [(58, 0, 1j), (122, -64, -1), (58, 0, 1)])
def test_the_tone_rotation_of_wide_channels_is_undone(played, edge, first, turn):
    used = np.r_[-edge:-1:2, 2 : edge + 1 : 2]
    grid = replace(GRID, subcarrier_offsets_hz=used * 312.5e3)
    z = packets([*ROOM, WALKER], grid=grid) * np.where(used >= first, turn, 1)[:, None]
    results = played(z, subcarrier_offsets_hz=grid.subcarrier_offsets_hz)
    assert_one_walker(results)
    assert results[0].targets[0].range_m == pytest.approx(WALKER.range_m, abs=0.1)
    assert ("20 MHz" in " ".join(results[0].notes)) == (turn != 1)


def test_a_radios_phase_that_turns_between_frames_is_left_alone(played):
    z = synthesize(GRID, [*ROOM, WALKER], noise_variance=5e-4, rng=0).z.copy()
    z[1, :, 128:] *= 1j  # as someone who passes close by can do
    times_s = GRID.symbol_times_s + np.arange(COUNT) // 64
    results = played(z, calibrated=True, symbol_times_s=times_s)
    assert [result.flags for result in results] == [()] * 4
    np.testing.assert_allclose(results[3].cube.z, z[..., 192:], atol=1e-5)
