"""The user's receiver: from samples on any clock to transport blocks. It never sees a payload."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from testbed.capture import Capture
from testbed.link._causes import clipping, late_echo
from testbed.link._channel import equalised
from testbed.link._frame import LinkFrame
from testbed.link._pieces import files_in
from testbed.link._quality import MOST_POINTS, LinkQuality, combined
from testbed.link._search import Found
from testbed.link._settings import SLOT_SYMBOLS
from testbed.link._sync import PROBE_SLOTS, STRETCH_SLOTS, first_slots, slots_from
from testbed.link._timing import Timing
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.support.checks import check_span
from testbed.waveform.resampling import to_native

MAX_OFFSET_HZ = 270e3  # two crystals of ±20 ppm at 6 GHz, and a little more
_EVM_SLOTS = 16  # of a stretch are encoded again for the EVM; chosen to make it good to 0.2%
_DC_THRESHOLD = 20.0  # a DC offset's power over its variance; chance passes it once in e^20


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive slots, as they were received.

    Attributes:
        indices: Each slot's place in the frame, as far as its number in the 10 ms tells.
        edges: The sample at which each slot starts, and that at which the last ends.
        blocks: Each one's transport block, or None if it failed its CRC.
        versions: The redundancy version in which each was decoded, or expected.
        symbols: The equalised resource elements, shape (slot, element of the slot).
        quality: The figures of these slots.
    """

    indices: IntArray = field(repr=False)
    edges: RealArray = field(repr=False)
    blocks: tuple[bytes | None, ...] = field(repr=False)
    versions: tuple[int, ...] = field(repr=False)
    symbols: ComplexArray = field(repr=False)
    quality: LinkQuality


@dataclass(frozen=True)
class UserReceiver:
    """Finds the slots, follows the sender's clocks, combines its antennas and decodes.

    Attributes:
        frame: A frame of the link, at the receiver's own sample rate. Its payload is not used.
        max_offset_hz: The largest carrier frequency offset to search.
    """

    frame: LinkFrame
    max_offset_hz: float = MAX_OFFSET_HZ

    def __post_init__(self) -> None:
        check_span("max_offset_hz", self.max_offset_hz, 0)
        if self.frame.payload is not None:
            object.__setattr__(self, "frame", replace(self.frame, payload=None))

    def decode(self, samples: ComplexArray) -> tuple[list[bytes | None], LinkQuality]:
        """Decode every whole slot.

        Args:
            samples: Consecutive, from any start. Shape (antenna, sample), or (sample,).

        Returns:
            Each slot's transport block, None where it failed, and how well the link did.
        """
        rows = Capture(np.atleast_2d(samples), self.frame.sample_rate_hz).samples
        heard = list(self.stretches(lambda at, count: rows[:, at : at + count], rows.shape[1]))
        quality = combined(self.frame.link.modulation, (each.quality for each in heard))
        blocks = [block for each in heard for block in each.blocks]
        offsets = tuple(offset for file in files_in(blocks) for offset in file.pieces)
        return blocks, replace(quality, piece_offsets=offsets)

    def stretches(self, read: Callable[[int, int], ComplexArray], count: int) -> Iterator[Stretch]:
        """Decode a recording of any length, a few dozen slots at a time.

        Args:
            read: Gives samples of shape (antenna, sample), from their start and their count.
            count: How many consecutive samples there are.

        Returns:
            What was received, in order.
        """
        frame = self.frame
        slot, overlap = frame.length / frame.slots.count, frame.fft_size // 2
        native = cast(LinkFrame, frame.native)
        widest = self.max_offset_hz / frame.waveform.subcarrier_spacing_hz
        at, last_end, last_index, expected = 0, None, 0, None
        while count - at > slot - overlap:
            taken = count - at if count - at < 1.25 * STRETCH_SLOTS * slot else None
            taken = taken or round(STRETCH_SLOTS * slot)
            samples, origin, step = self._prepared(raw := read(at, taken))
            timing = None
            if expected is not None:  # the slots most likely go on, and need no search
                place = origin + expected.place / step
                timing = slots_from(replace(expected, place=place), samples, native)
                timing = timing if timing and timing.bodies[0, 0] < place + overlap else None
            timing, expected = timing or first_slots(samples, native, widest), None
            if timing is None:
                if at + taken == count:
                    return
                at += taken - round(PROBE_SLOTS[0] * slot)
                continue
            stretch = self._decoded(timing, samples)
            edges = at + (stretch.edges - origin) * step
            gap = 0.0 if last_end is None else edges[0] - last_end
            # If the slots come back in step, those in between were sent, and faded.
            faded = round(gap / slot)
            skipped = int(timing.indices[0]) - last_index - 1 - faded
            period = math.gcd(frame.slots.count, frame.slots.numbers)
            faded *= bool(abs(gap - faded * slot) < frame.prefix_samples and skipped % period == 0)
            is_lossy = None in stretch.blocks
            quality = replace(
                stretch.quality,
                blocks=stretch.quality.blocks + faded,
                block_errors=stretch.quality.block_errors + faded,
                duration_s=float(edges[-1] - edges[0] + gap) / frame.sample_rate_hz,
                causes=clipping(raw) | late_echo(timing, samples) if is_lossy else {},
            )
            yield replace(stretch, edges=edges, quality=quality)
            last_end, last_index = edges[-1], int(timing.indices[-1])
            at = round(last_end) - overlap
            symbol = SLOT_SYMBOLS * (last_index + 1) % frame.ofdm_symbols
            expected = Found(symbol, last_end - at + frame.prefix_lengths[symbol], timing.offset)

    def _prepared(self, samples: ComplexArray) -> tuple[ComplexArray, float, float]:
        """At NR's rate and unit power; where the first sample now is, and how long each lasts."""
        frame, origin = self.frame, 0.0
        if frame.native is not frame:
            padded = np.pad(samples, ((0, 0), (frame.resampler_taps,) * 2))
            capture = Capture(padded, frame.sample_rate_hz, frame_start=frame.resampler_taps)
            native = to_native(capture, frame)
            samples, origin = native.samples, native.frame_start or 0.0
        independent = samples.shape[1] * frame.waveform.subcarriers / frame.native.fft_size
        prepared = np.empty(samples.shape, np.complex64)
        for row, out in zip(np.asarray(samples, np.complex64), prepared, strict=True):
            if not math.isfinite(power := float(np.vdot(row, row).real) / row.size):
                row = np.where(np.abs(row) < 1e15, row, 0)
                power = float(np.square(np.abs(row), dtype=float).mean())
            mean = complex(row.mean())
            if abs(mean) ** 2 * independent > _DC_THRESHOLD * power:
                row = np.subtract(row, np.complex64(mean), out=out)
                power = float(np.vdot(row, row).real) / row.size
            np.multiply(row, np.float32(power**-0.5 if power > 1e-30 else 0), out=out)
        return prepared, origin, frame.length / frame.native.length

    def _decoded(self, timing: Timing, samples: ComplexArray) -> Stretch:
        frame, link = timing.frame, timing.frame.link
        symbols, snr = equalised(timing, samples)
        blocks: list[bytes | None] = []
        versions, errors, points = [], [], []
        spacing = math.ceil(len(symbols) / _EVM_SLOTS)
        for index, elements, levels in zip(timing.indices, symbols, snr, strict=True):
            layout, version = frame.slots.layout(index), frame.slots.version(index)
            data, levels = elements.take(layout.data), levels.take(layout.data)
            # The slot's number does not always tell its place in the cycle of versions.
            for each in dict.fromkeys((version, *link.redundancy_versions)):
                if (block := layout.transport.decode(data, levels, each)) is not None:
                    version = each
                    break
            if len(blocks) % spacing == 0 and block is not None:
                error = data - layout.transport.encode(block, version)
                errors.append(float(np.vdot(error, error).real) / data.size)
            elif len(blocks) % spacing == 0:
                errors.append(float((1 / levels.clip(1e-2)).mean()))
            blocks.append(block)
            versions.append(version)
            points.append(data[:: math.ceil(data.size * len(symbols) / MOST_POINTS) | 1])
        firsts = timing.bodies[:, 0] - frame.prefix_lengths[SLOT_SYMBOLS * timing.indices]
        quality = LinkQuality(
            modulation=link.modulation,
            blocks=len(blocks),
            block_errors=blocks.count(None),
            bits=8 * sum(len(block) for block in blocks if block),
            snr_db=10 * math.log10(snr.mean()),
            evm_percent=100 * math.sqrt(np.mean(errors)),
            frequency_offset_hz=timing.offset * frame.sample_rate_hz / frame.fft_size,
            clock_offset_ppm=1e6 * timing.drift,
            constellation=np.concatenate(points)[:MOST_POINTS],
        )
        edges = np.append(firsts, timing.bodies[-1, -1] + frame.fft_size)
        return Stretch(timing.indices, edges, tuple(blocks), tuple(versions), symbols, quality)
