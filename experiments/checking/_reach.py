"""How far a person can be seen, by the radar equation."""

from __future__ import annotations

import math

import numpy as np

from experiments.experiment import Experiment
from radio import FrontEnd
from radio.simulation import Antennas
from radio.simulation.bodies import PERSON_RCS_DBSM
from radio.simulation.levels import isolation_db, loop_gain_db, receiver_noise_dbfs
from testbed.support.checks import check_span
from testbed.waveform.figures import peak_to_average_db

_USUAL_RADIO = FrontEnd(noise_dbfs=-65)  # chosen: a 12-bit converter with 10.5 effective bits
_PEAK_POWER = 0.9**2  # a frame's largest sample
# Over the detection threshold, for nine frames of ten: 5 dB for TR 38.901's spread of 3.94 dB,
# 2.6 dB for the share that is not the torso's, and 1.8 dB for a Hann taper.
_MARGIN_DB = 9.4


def person_range_m(
    experiment: Experiment, *, noise_dbfs: float | None = None, leakage_dbfs: float | None = None
) -> float:
    """How far away at broadside a walker is detected in nine frames of ten, in free space.

    It solves P·G²·λ²·σ / ((4π)³·R⁴) = the weakest detectable echo, for TR 38.901's person. The
    radio's power and noise figure and the antennas' gain are those of a physical `[scene]`, and
    otherwise the usual ones. An error of 12 dB in them halves or doubles the answer.

    Args:
        experiment: Its gains, frame, channels and false-alarm rate count.
        noise_dbfs: One channel's measured noise over the sampled band. Measure it while
            transmitting, so that it includes what the leakage brings with it.
        leakage_dbfs: The direct path's measured power in one channel. With a stated
            `scene.antennas.isolation_db` it gives the radio's true gain. Otherwise it only
            counts if it is weaker than expected, which is then taken for loss in the cables.

    Returns:
        The range in metres, and at most what the cyclic prefix reaches.
    """
    from scipy.special import gammainccinv

    check_span("noise_dbfs", noise_dbfs, -300, 100)
    check_span("leakage_dbfs", leakage_dbfs, -300, 100)
    frame, grid = experiment.frame, experiment.grid
    antennas = experiment.scene.antennas or Antennas()
    level_dbfs = _looped_dbfs(experiment)
    if leakage_dbfs is not None:
        surplus_db = leakage_dbfs - expected_leakage_dbfs(experiment)
        level_dbfs += surplus_db if antennas.isolation_db is not None else min(surplus_db, 0)
    if noise_dbfs is None:
        noise_dbfs = receiver_noise_dbfs(_front_end(experiment), experiment.radio)

    channels, subcarriers, symbols = grid.shape
    occupancy = experiment.waveform.subcarriers / frame.fft_size
    integration = channels * subcarriers * symbols * experiment.sensing_gain / occupancy
    # Detection adds the channels' powers, so that it needs no calibration.
    threshold = gammainccinv(channels, experiment.estimate.false_alarm / (subcarriers * symbols))
    weakest_dbfs = noise_dbfs + 10 * math.log10(threshold / integration) + _MARGIN_DB
    spreading_db = 10 * math.log10(grid.wavelength_m**2 / (4 * math.pi) ** 3)
    at_1_m_dbfs = level_dbfs + 2 * antennas.gain_dbi + PERSON_RCS_DBSM + spreading_db
    return min(math.pow(10, min((at_1_m_dbfs - weakest_dbfs) / 40, 9)), frame.prefix_reach_m)


def expected_leakage_dbfs(experiment: Experiment) -> float:
    """The direct path's mean power in one channel, by the gains and the antennas."""
    place = experiment.array.tx_position_m
    return _looped_dbfs(experiment) - isolation_db(experiment.scene, experiment.radio, place)


def _front_end(experiment: Experiment) -> FrontEnd:
    return experiment.scene.front_end if experiment.scene.is_physical else _USUAL_RADIO


def _looped_dbfs(experiment: Experiment) -> float:
    """The frame's mean power at the converter, if nothing were lost between the antenna ports."""
    crest = math.log(experiment.frame.length) + np.euler_gamma  # the largest of so many Gaussians
    if experiment.waveform.grid is not None:
        crest = 10 ** (peak_to_average_db(experiment.frame) / 10)
    mean_db = 10 * math.log10(_PEAK_POWER / crest)
    return mean_db + loop_gain_db(_front_end(experiment), experiment.radio)
