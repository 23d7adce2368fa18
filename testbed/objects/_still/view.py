"""One station's channel, as the stage for people at rest reads it."""

from __future__ import annotations

from collections import deque
from functools import cached_property

from testbed.objects._still.channel import Alignment, ChannelHistory, Sample, mean_of
from testbed.objects._still.lines import Breath
from testbed.objects._still.places import Locator
from testbed.support.arrays import ComplexArray


class View:
    """One station's channel, and its changes while nobody walks."""

    def __init__(self, history: ChannelHistory, alignment: Alignment, time_s: float) -> None:
        self.history, self.alignment, self.searched_s = history, alignment, time_s
        self.secondary: deque[tuple[float, ComplexArray]] = deque(maxlen=120)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.alignment)

    def is_above_noise(self, breath: Breath) -> bool:
        """Whether its line is well above the receiver's noise, where that is known."""
        samples = self.history.samples
        return not breath.power * len(samples) < 4 * samples[-1].noise * len(breath.signature)

    def change(self, quiet_since_s: float) -> Sample | None:
        """The latest sample less the mean of the second before, with the noise of one sample."""
        samples = self.history.samples
        if len(samples) < 2:
            return None
        latest = samples[-1]
        start_s = min(latest.time_s - 1.0, samples[-2].time_s) - 1e-6
        earlier = self.history.between(max(start_s, quiet_since_s), samples[-2].time_s)
        if not earlier:
            return None
        _, row, guard, *_ = mean_of(earlier)
        scale = (1 + 1 / len(earlier)) ** -0.5
        return latest._replace(row=(latest.row - row) * scale, guard=(latest.guard - guard) * scale)
