"""Cut another tool's recording into frames, whether it played them in a loop or in bursts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from testbed._arrays import ComplexArray
from testbed.receiver._acquire import acquire, piece_length
from testbed.waveform import Frame

Cut = tuple[int, int]  # the first sample, and how many


def loop_cuts(frame: Frame, first: int, end: int) -> list[Cut]:
    """One cut for each frame's worth of samples. Neighbours overlap, to hold every symbol."""
    count = min(frame.capture_length, end - first)
    begins = range(first, end - frame.length + 1, frame.length)
    return [(min(begin, end - count), count) for begin in begins]


@dataclass(frozen=True)
class Stretch:
    """Contiguous samples from `first` to `end`, which `read(start, count)` fetches."""

    read: Callable[[int, int], ComplexArray]
    frame: Frame
    first: int
    end: int

    def cuts(self) -> list[Cut]:
        frame = self.frame
        if self.end - self.first < frame.length:
            return []
        at_head = self._begin_near(self.first)
        begin = at_head if at_head is not None else next(self._bursts(), None)
        if begin is None:
            return loop_cuts(frame, self.first, self.end)  # each will say that it has no sync
        after = begin + frame.length
        runs_in = at_head is not None and self._is_playing_before(begin)
        if after + self._probe > self.end:
            looping = runs_in
        else:
            # Dropped samples bring the next frame early. A pause brings it late, or never.
            following = self._begin_near(after)
            looping = following is not None and following <= after + frame.prefix_samples
        if looping:
            return loop_cuts(frame, self.first if runs_in else max(self.first, begin), self.end)
        return [self._around(begin) for begin in self._bursts() if self._is_whole(begin)]

    @property
    def _probe(self) -> int:
        return min(piece_length(self.frame), self.frame.length // 2)

    @property
    def _margin(self) -> int:
        return (self.frame.capture_length - self.frame.length) // 2

    def _begin_near(self, start: int) -> int | None:
        """Where the last frame begins that does so before the end of a probe at `start`."""
        if not self.first <= start <= self.end - self._probe:
            return None
        lock = acquire(self.read(start, self._probe), self.frame)
        if lock is None:
            return None
        last = start + self._probe - 1
        return last - (last - start - lock.start) % self.frame.length

    def _is_playing_before(self, begin: int) -> bool:
        """Whether the recording opens in the middle of a frame, by its power."""
        count = min(begin - self.first, self._probe, self.end - begin)
        if count <= 0:
            return begin < self.first
        before, during = (
            self.read(start, count).var(axis=1).sum() for start in (self.first, begin)
        )
        return bool(before > during / 2)

    def _bursts(self) -> Iterator[int]:
        """Where each frame begins whose middle was recorded."""
        length, start = self.frame.length, self.first
        while start + self._probe <= self.end:
            near = self._begin_near(start)
            # A probe on a burst's tail gives the place where the next would begin.
            for begin in () if near is None else (near, near - length):
                again = self._begin_near(begin + (length - self._probe) // 2)
                if again is not None and abs(again - begin) <= self.frame.fft_size // 2:
                    if begin + length > start + self._probe // 2:
                        yield begin
                    start = max(start, begin + length - length // 4)
                    break
            start += length // 2

    def _is_whole(self, begin: int) -> bool:
        slack = self.frame.prefix_samples
        return self.first - slack <= begin <= self.end - self.frame.length + slack

    def _around(self, begin: int) -> Cut:
        count = min(self.frame.capture_length, self.end - self.first)
        return min(max(self.first, begin - self._margin), self.end - count), count
