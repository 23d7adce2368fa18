"""Monte Carlo studies that resume, and give the same numbers on any number of workers."""

from experiments.sweeps._monte_carlo import monte_carlo
from experiments.sweeps._outcome import Interval, Outcome
from experiments.sweeps._points import Method, Point, Synthetic

__all__ = ["Interval", "Method", "Outcome", "Point", "Synthetic", "monte_carlo"]
