"""Cut another tool's recording into frames, whether it played them in a loop or in bursts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.receiver.acquisition import acquire, looped, piece_length
from testbed.support.arrays import ComplexArray, RealArray
from testbed.waveform import Frame

Cut = tuple[int, int]  # the first sample, and how many
_MAX_DRIFT = 50e-6  # two crystals of 25 ppm each, as Wi-Fi allows
_FINE = 8  # delays tried for each sample; chosen to tell a step of one from none
_FINE_PARTS = 4  # chosen: a piece this much shorter than a probe drifts by under a sample
_MIN_PEAK_RATIO = 30.0  # a path's power over the median delay's; noise passes it once in 2^30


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
        """A seamless loop may be cut anywhere. Any other is cut round its whole frames."""
        frame = self.frame
        if self.end - self.first < frame.length:
            return []
        if frame.period < frame.length:  # where such a frame begins cannot be told
            return loop_cuts(frame, self.first, self.end)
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
            looping = following is not None and following <= after + self._slack
        if looping and not self._step(begin):
            return loop_cuts(frame, self.first if runs_in else max(self.first, begin), self.end)
        return [self._around(begin) for begin in self._bursts() if self._is_whole(begin)]

    def timed_cuts(self) -> list[tuple[int, Cut]]:
        """For a stretch that starts with a frame: each cut, after the sample where one begins."""
        begins, padding = [self.first], self._padding(self.first)
        if not padding:
            return [(self.first, cut) for cut in loop_cuts(self.frame, self.first, self.end)]
        while (begin := begins[-1] + self.frame.length + padding) + self.frame.length <= self.end:
            begins.append(begin)
            padding = self._padding(begin) or padding
        return [(begin, self._around(begin)) for begin in begins]

    def _padding(self, start: int) -> int:
        """The samples between the frame that is sent from `start` and the next one."""
        length = self.frame.length
        if self.frame.period < length:
            return 0
        begin, following = map(self._begin_near, (start, start + length + self._probe // 2))
        if begin is None or following is None or following - begin < length - 1:
            return 0
        inside = self._probe // 2
        delays = self._fine_delays([(begin + inside, begin), (following + inside, following)])
        if delays is None:
            return 0
        return max(0, following - begin - length + round(delays[1] - delays[0]))

    def _step(self, begin: int) -> int:
        """By how many samples the timing steps where one frame of a loop meets the next.

        A player that pads its buffer, or cuts it short, steps there. A second clock drifts evenly.
        """
        length, apart = self.frame.length, self._probe // 2
        near = (-self._slack - self._width, self._slack)
        offsets = (*near, near[0] - apart, near[1] + apart)
        for seam in (begin + length, begin, begin + 2 * length):
            if self.first <= seam + min(offsets) and seam + max(offsets) + self._width <= self.end:
                break
        else:
            return 0
        if (delays := self._fine_delays([(seam + offset, seam) for offset in offsets])) is None:
            return 0
        before, after, earlier, later = map(float, delays)
        # The side that drifts less, since samples may have been dropped on the other.
        drift = min(before - earlier, later - after, key=abs) / apart
        step = round(after - before - np.clip(drift, -_MAX_DRIFT, _MAX_DRIFT) * np.ptp(near))
        return int(step) if step >= -self.frame.backoff_samples else 0  # else samples were lost

    def _fine_delays(self, pieces: list[tuple[int, int]]) -> RealArray | None:
        """How late the signal is in each piece, in samples and but for a constant.

        A piece is given by its first sample, and by where a frame is thought to begin.
        """
        frame, width, reach = self.frame, self._width, 2 * self._slack
        start = min(pieces[0][0], self.end - self._probe)
        lock = acquire(self.read(start, self._probe), frame)
        if lock is None or max(pieces)[0] + width > self.end or min(pieces)[0] < self.first:
            return None
        turn = np.exp(-2j * np.pi * lock.offset_hz / frame.sample_rate_hz * np.arange(width))
        size = scipy.fft.next_fast_len(width + 2 * reach)
        bins = (np.arange(size) + size // 2) % size - size // 2
        powers = []
        for place, begin in pieces:
            heard = self.read(place, width)
            heard = scipy.fft.fft((heard - heard.mean(axis=1, keepdims=True)) * turn, size)
            sent = looped(frame, place - begin - reach, size)
            fine = np.zeros((len(heard), _FINE * size), complex)
            fine[:, bins] = heard.conj() * scipy.fft.fft(sent)
            powers.append(np.abs(scipy.fft.ifft(fine)[:, : 2 * reach * _FINE]) ** 2)
        profiles = np.array(powers)
        clarity = profiles.max(axis=2).min(axis=0) / (np.median(profiles, axis=(0, 2)) + 1e-300)
        if clarity.max() < _MIN_PEAK_RATIO:
            return None
        # Whole profiles of one channel are compared, since two paths may be equally strong.
        best = profiles[:, int(clarity.argmax())]
        return -np.array([np.correlate(row, best[0], "full").argmax() for row in best]) / _FINE

    @property
    def _probe(self) -> int:
        return min(piece_length(self.frame), self.frame.length // 2)

    @property
    def _width(self) -> int:
        return max(1, self._probe // _FINE_PARTS)

    @property
    def _slack(self) -> int:
        """How late a frame may begin, and still be taken for part of a loop."""
        return max(1, self.frame.prefix_samples) + round(_MAX_DRIFT * self.frame.length)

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
                if (
                    again is not None
                    and abs(again - begin) <= self.frame.fft_size // 2 + self._slack
                ):
                    if begin + length > start + self._probe // 2:
                        yield begin
                    start = max(start, begin + length - length // 4)
                    break
            start += length // 2

    def _is_whole(self, begin: int) -> bool:
        slack = self.frame.prefix_samples
        return self.first - slack <= begin <= self.end - self.frame.length + slack

    def _around(self, begin: int) -> Cut:
        """The cut that holds the frame which begins there."""
        count = min(self.frame.capture_length, self.end - self.first)
        return min(max(self.first, begin - self._margin), self.end - count), count
