"""What `isac bench` measures. Every figure is a ratio within one run, on checked answers."""

from experiments.bench._estimators import estimator_rows
from experiments.bench._machine import describe_machine
from experiments.bench._row import Row

__all__ = ["Row", "describe_machine", "estimator_rows"]
