"""A recorded run as one HTML file, with its figures fit for a paper."""

from experiments.report._accuracy import Accuracy, Score
from experiments.report._write import write_report

__all__ = ["Accuracy", "Score", "write_report"]
