"""One web page that shows a run as it happens, or a replay. It needs the `view` extra."""

from experiments.view._live import watch
from experiments.view._replay import browse

__all__ = ["browse", "watch"]
