"""Judging an experiment before anything is connected or transmitted."""

from __future__ import annotations

from dataclasses import dataclass

from experiments.checking._device import device_errors, device_warnings
from experiments.checking._figures import Figures, figures_of
from experiments.checking._signal import signal_errors, signal_warnings
from experiments.experiment import Experiment
from testbed._checks import check_span

__all__ = ["Figures", "Findings", "check"]


@dataclass(frozen=True)
class Findings:
    """An experiment with `errors` cannot work. One with `warnings` may disappoint."""

    figures: Figures
    errors: tuple[str, ...]
    warnings: tuple[str, ...]


def check(experiment: Experiment, *, snr_db: float = 0.0) -> Findings:
    """What `experiment` can resolve, reach and stream, and what is wrong with it.

    The bound is for one target at broadside, with `snr_db` on one subcarrier of one OFDM symbol
    at one antenna, before averaging, as in a scene.
    """
    check_span("snr_db", snr_db, -200, 200)
    figures = figures_of(experiment, snr_db)
    return Findings(
        figures,
        (*device_errors(experiment), *signal_errors(experiment)),
        (*device_warnings(experiment, figures), *signal_warnings(experiment, figures)),
    )
