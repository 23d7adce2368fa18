from dataclasses import replace

import numpy as np
import pytest

from experiments import Pipeline, Session, preset, with_overrides
from experiments.checking import check
from testbed import InputError, Target, synthesize
from testbed.estimation import METHODS

SIGNALS = ("all", "dmrs", "prs", "csi-rs")
QAM = {"link__mcs": 27, "link__mcs_table": 2, "waveform__average": 1, "waveform__symbols": 224}
FAST = {"scene__targets": [{"range_m": 60, "velocity_mps": 8}]}


def captured(experiment):
    with Session(experiment) as session:
        return session.capture()


def is_right(result):
    (target,) = result.targets
    errors = np.subtract([target.azimuth_deg, target.range_m, target.velocity_mps], [-20, 60, 6])
    bars = [target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps]
    return result.flags == ("uncalibrated",) and (np.abs(errors) < 4 * np.array(bars)).all()


@pytest.mark.parametrize("signal", SIGNALS)
def test_every_estimator_senses_on_every_signal(small, signal):
    experiment = small(estimate__sense_on=signal, radio__rx_channels=[0, 1, 2, 3])
    experiment = replace(experiment, estimate=replace(experiment.estimate, targets=1))
    reception = Pipeline(experiment).receive(captured(experiment))
    assert reception.cube.grid.shape == experiment.grid.shape
    for method in METHODS:
        (target,) = Pipeline(experiment, method=method).estimate(reception).targets
        assert target.range_m == pytest.approx(60, abs=17 if method == "3d-dft" else 2), method
        assert target.velocity_mps == pytest.approx(6, abs=0.5), method
    assert is_right(Pipeline(experiment).estimate(reception))


@pytest.mark.parametrize(
    "changes",
    [
        *({"estimate__sense_on": signal} for signal in SIGNALS),
        QAM,
        QAM
        | {
            "link__prs": {"shrinks_block": True},
            "link__dmrs_cdm_groups": 2,
            "link__first_symbol": 2,
        },
        {"estimate__sense_on": "dmrs", "link__dmrs_cdm_groups": 2, "link__dmrs_symbols": 3},
    ],
    ids=str,
)
def test_the_noise_where_echoes_lie_is_what_the_bound_assumes(small, changes):
    """Dividing by 256-QAM without weighting would be 5 dB worse."""
    experiment = small(
        **changes, scene__targets=[], scene__clutter=0, radio__rx_channels=[*range(8)]
    )
    cube = Pipeline(experiment).receive(captured(experiment)).cube
    static = cube.z.mean(axis=2, keepdims=True)
    delays = np.fft.ifft(cube.z - static, axis=1, norm="ortho")[:, :8]
    noise = np.mean(np.abs(delays) ** 2) / (1 - 1 / cube.z.shape[2])
    snr_db = 10 * np.log10(np.mean(np.abs(static) ** 2) / noise / experiment.sensing_gain)
    # The simulator's SNR is the mean over all elements, the empty ones included.
    assert snr_db == pytest.approx(
        35 - 10 * np.log10(np.mean(np.abs(experiment.frame.symbols) ** 2)), abs=0.4
    )


@pytest.mark.parametrize("signal", SIGNALS)
def test_checks_bound_is_that_of_the_elements_that_are_sent(small, signal):
    experiment = small(estimate__sense_on=signal)
    frame, figures = experiment.frame, check(experiment).figures
    powers = np.abs(frame.symbols) ** 2 * (experiment.pattern.powers > 0)
    times_s = np.broadcast_to(frame.body_starts[:, None] / 7.68e6, powers.shape)
    offsets_hz = np.broadcast_to(30e3 * np.arange(144), powers.shape)

    def bound(radians):
        spread = radians - np.average(radians, weights=powers)
        return (2 * 2 * np.sum(powers * spread**2)) ** -0.5

    assert figures.range_std_m == pytest.approx(bound(4 * np.pi * offsets_hz / 3e8), rel=0.01)
    assert figures.velocity_std_mps == pytest.approx(bound(4 * np.pi * times_s / 0.0517), rel=0.01)


def test_check_gives_a_combs_shorter_spans(small):
    def spans(**changes):
        figures = check(small(**changes)).figures
        return figures.max_range_m - figures.min_range_m, figures.max_velocity_mps

    assert spans(**QAM) == pytest.approx((4997, 362), rel=0.01)
    assert spans(**QAM, estimate__sense_on="dmrs") == pytest.approx((4997 / 2, 362 / 14), rel=0.01)
    sparse = {"estimate__sense_on": "csi-rs", "link__csi_rs": {"density": 1, "period_slots": 4}}
    assert spans(**sparse) == pytest.approx((4997 / 12, 362 / 56), rel=0.01)
    assert any("velocity wraps" in w for w in check(small(**sparse, **FAST)).warnings)


def test_a_prs_that_the_capture_cuts_in_two_is_left_out(small):
    experiment = small(estimate__sense_on="prs", link__prs={"period_slots": 2})
    pattern, frame = experiment.pattern, experiment.frame
    each = small(**QAM)

    cube = synthesize(each.grid, [Target(10, 90, 12)], noise_variance=0)
    for first, symbols in ((0, 8), (5, 7), (9, 8)):
        picked = pattern.picked(cube, (first + np.arange(224)) % frame.ofdm_symbols)
        ratio = picked.z / synthesize(picked.grid, [Target(10, 90, 12)], noise_variance=0).z
        assert picked.z.shape == (2, 36, symbols)
        assert np.allclose(ratio, ratio.flat[0], atol=1e-4)
        assert abs(ratio.flat[0]) > 0.97


@pytest.mark.parametrize("signal", ["all", "dmrs"])
@pytest.mark.parametrize("start", [True, False], ids=["any start", "time base"])
def test_a_payload_that_is_not_known_is_decoded_first(small, signal, start):
    zero = "auto" if start else "time-base"
    changes = {"scene__front_end__unknown_start": start, "estimate__range_zero": zero}
    experiment = small(estimate__sense_on=signal, **changes)
    with Session(experiment) as session:
        payload = np.random.default_rng(0).bytes(sum(experiment.frame.slots.sizes))
        session.radio.transmit(replace(experiment.frame, payload=payload).samples)
        capture = session.capture()
    known = Pipeline(experiment).process(replace(capture, payload=payload))
    blind = Pipeline(experiment).process(replace(capture, payload=None))
    assert is_right(known)
    assert is_right(blind)
    # Its slots are whole, so each pair of DM-RS is further apart and loses 0.2 dB more to Doppler.
    assert blind.targets[0].snr_db == pytest.approx(known.targets[0].snr_db, abs=0.5)
    assert "decoded first" in blind.notes[-1]


def test_what_cannot_be_decoded_is_flagged_and_dmrs_still_serves(small):
    changes = {"link__mcs": 28, "scene__leakage_snr_db": 12, "scene__clutter": 0}
    changes |= {"estimate__decode_first": True, "scene__targets__0__snr_db": -8}
    capture = captured(small(**changes))
    lost = Pipeline(small(**changes)).process(capture)
    assert "no-sync" in lost.flags
    assert "could not be decoded" in " ".join(lost.notes)
    assert is_right(Pipeline(small(**changes, estimate__sense_on="dmrs")).process(capture))
    # The generator's payload is recognised, though no block of it decodes.
    unasked = small(**changes | {"estimate__decode_first": False})
    assert is_right(Pipeline(unasked).process(replace(capture, payload=None)))


def test_a_reference_signal_needs_a_link():
    with pytest.raises(InputError, match=r"Add a \[link\]"):
        with_overrides(preset("room"), {"estimate.sense_on": "dmrs"})


@pytest.mark.parametrize("dc_dbfs", [-70, -60, -45])
def test_a_dc_offset_under_a_pilot_is_no_target(small, dc_dbfs):
    faults = {"dc_offset_dbfs": dc_dbfs, "frequency_offset_hz": 40, "unknown_start": True}
    experiment = small(estimate__sense_on="dmrs", waveform__symbols=60, scene__front_end=faults)
    reception = Pipeline(experiment).receive(captured(experiment))
    moving = np.var(reception.cube.z, axis=2).mean(axis=0)
    assert moving[36] < 1.4 * np.median(moving)
