"""The radar's side of a link: what was on the air, and the cube of the chosen resource elements.

`on_air` comes before the receiver, which demodulates against its frame, and `sensed` after it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from testbed.capture import Capture, Flag, ordered
from testbed.cube import Cube
from testbed.link._frame import HeardFrame, LinkFrame
from testbed.link._pattern import Pattern
from testbed.link._settings import SLOT_SYMBOLS
from testbed.link._user import Stretch, UserReceiver
from testbed.receiver import Reception
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.waveform import Frame

_ALIKE = 0.5  # halfway between a slot's correlation with its own symbols and with any others
_LEAST_SHARE = 0.5  # of a frame's slots that must decode; chosen: fewer leave high sidelobes


@lru_cache(maxsize=8)
def carrying(frame: LinkFrame, payload: bytes) -> LinkFrame:
    """The frame with this payload. The sender and the radar share it, and so encode it once."""
    return frame if payload == b"".join(frame.blocks) else replace(frame, payload=payload)


@dataclass(frozen=True)
class OnAir:
    """What a capture holds.

    Attributes:
        capture: Its samples, cut to whole slots if those were decoded first.
        frame: The symbols in them. None if too few could be decoded.
        places: Each symbol's place in the link's frame.
        is_known: Which symbols are certain.
        heard: The slots as the radar's own antennas decoded them, if they had to.
    """

    capture: Capture
    frame: Frame | None
    places: IntArray
    is_known: IntArray
    notes: tuple[str, ...] = ()
    heard: list[Stretch] | None = None


def on_air(
    capture: Capture,
    pattern: Pattern,
    user: UserReceiver,
    *,
    decode_first: bool = False,
    inverted_spectrum: bool = False,
) -> OnAir:
    """Without `capture.payload`, or with `decode_first`, `user` reads the payload off the air."""
    frame, total = pattern.frame, pattern.frame.ofdm_symbols
    sent = OnAir(capture, frame, np.arange(total), np.ones(total, bool))
    if capture.payload is not None and not decode_first:
        sent = replace(sent, frame=carrying(frame, capture.payload))
    elif capture.samples.shape[1] >= frame.length and Flag.OVERFLOW not in capture.flags:
        samples = capture.samples.conj() if inverted_spectrum else capture.samples
        heard = list(user.stretches(lambda at, n: samples[:, at : at + n], samples.shape[1]))
        if decode_first or not all(is_generated(frame, stretch) for stretch in heard):
            note = "Too few slots in a row were found to decode the payload and sense on it."
            sent = _as_decoded(capture, frame, heard) or replace(sent, frame=None, notes=(note,))
        elif not heard:
            note = "No slot was found, so the generator's payload is assumed."
            sent = replace(sent, notes=(note,))
        sent = replace(sent, heard=heard)
    if sent.frame is None or pattern.signal == "all":
        return sent
    return replace(sent, frame=_unaveraged(sent.frame))  # pilots are picked out one by one


def sensed(reception: Reception, sent: OnAir, pattern: Pattern) -> Reception:
    """The cube of `pattern`, from that of all of `sent.frame`."""
    if sent.frame is None:
        return _lost(reception, " ".join(sent.notes))
    if reception.cube is not None and reception.rows is not None:
        pick = _on_all if pattern.signal == "all" else _on_signal
        reception = pick(reception, reception.cube, reception.rows, sent, pattern)
    return replace(reception, notes=(*reception.notes, *sent.notes))


def _on_all(reception: Reception, cube: Cube, rows: IntArray, sent: OnAir, _: Pattern) -> Reception:
    kept = np.asarray(sent.is_known[rows].all(axis=1))
    if kept.all():
        return reception
    if kept.mean() < _LEAST_SHARE:
        return _lost(
            reception,
            f"{1 - sent.is_known.mean():.0%} of the slots could not be decoded, which leaves too "
            'little to sense on. Lower link.mcs, or set estimate.sense_on = "dmrs".',
        )
    note = f"{1 - kept.mean():.0%} of the frame could not be decoded, and is not sensed on."
    cube = Cube(cube.z[..., kept], cube.grid.part(symbols=kept))
    return replace(reception, cube=cube, rows=rows[kept], notes=(*reception.notes, note))


@lru_cache(maxsize=2)
def _unaveraged(frame: Frame) -> Frame:
    return replace(frame, waveform=replace(frame.waveform, symbols=frame.ofdm_symbols, average=1))


def _on_signal(
    reception: Reception, cube: Cube, rows: IntArray, sent: OnAir, pattern: Pattern
) -> Reception:
    assert sent.frame is not None
    on_carrier = sent.frame.symbols[rows[:, 0], sent.frame.waveform.subcarriers // 2]
    cycles = reception.frequency_offset_hz * cube.grid.symbol_times_s
    each = Cube(_without_dc(cube.z, on_carrier, cycles), cube.grid)
    if (picked := pattern.picked(each, sent.places[rows[:, 0]])) is None:
        return _lost(reception, f"The samples do not hold one whole period of {pattern.signal}.")
    return replace(reception, cube=picked, sent=None, rows=None)


def _without_dc(z: ComplexArray, sent: ComplexArray, cycles: RealArray) -> ComplexArray:
    """`z[antenna, subcarrier, symbol]` less both mixers' DC offsets. No symbols are averaged in it.

    NR has a pilot on the carrier, and pilots repeat, so an offset there looks like targets. `sent`
    is that subcarrier's symbols, and `cycles` the phase of the CFO that was taken off each.
    """
    middle, is_sent = z.shape[1] // 2, sent != 0
    columns = np.column_stack([np.ones(sent.size), np.exp(-2j * np.pi * cycles), sent])[is_sent]
    fit = np.linalg.lstsq(columns, (z[:, middle] * sent).T[is_sent], rcond=1e-4)[0]
    cleaned = z.copy()
    cleaned[:, middle, is_sent] -= (columns[:, :2] @ fit[:2]).T / sent[is_sent]
    return cleaned


def _lost(reception: Reception, note: str) -> Reception:
    flags = ordered([*reception.flags, Flag.NO_SYNC])
    return replace(reception, cube=None, flags=flags, notes=(*reception.notes, note))


def is_generated(frame: LinkFrame, stretch: Stretch) -> bool:
    """Whether every slot is the generator's. One too weak to decode still correlates with it."""
    slots, generated = frame.slots, set(frame.blocks)
    grids = frame.resource_grid.reshape(slots.count, -1)
    for index, block, heard in zip(stretch.indices, stretch.blocks, stretch.symbols, strict=True):
        if block is None:
            data = slots.layout(index).data
            alike = grids[index % slots.numbers :: slots.numbers, data]
            if (alike.conj() @ heard[data]).real.max() < _ALIKE * data.size:
                return False
        elif block not in generated:
            return False
    return True


def _as_decoded(capture: Capture, frame: LinkFrame, heard: list[Stretch]) -> OnAir | None:
    """The longest row of whole slots, as a frame of its own. They may come from two frames."""
    rows: list[list[Stretch]] = []
    for stretch in heard:
        if rows and abs(stretch.edges[0] - rows[-1][-1].edges[-1]) < frame.prefix_samples:
            rows[-1].append(stretch)
        else:
            rows.append([stretch])
    row = max(rows, key=lambda each: sum(len(stretch.blocks) for stretch in each), default=[])
    slots = [(stretch, at) for stretch in row for at in range(len(stretch.blocks))]
    average = frame.waveform.average
    step = average // math.gcd(average, SLOT_SYMBOLS)
    slots = slots[: min(len(slots), frame.slots.count) // step * step]
    if len(slots) < _LEAST_SHARE * frame.slots.count:
        return None

    indices = np.array([stretch.indices[at] for stretch, at in slots])
    places = np.add.outer(SLOT_SYMBOLS * indices, np.arange(SLOT_SYMBOLS)).ravel()
    prefixes = frame.native.prefix_lengths
    decoded = HeardFrame(
        replace(frame.waveform, symbols=places.size // average),
        frame.sample_rate_hz,
        grid_bytes=b"".join(
            frame.compensated(index, _grid_of(frame, *slot)).tobytes()
            for index, slot in zip(indices, slots, strict=True)
        ),
        is_long=(prefixes[places] > prefixes.min()).tobytes(),
    )
    begin, margin = row[0].edges[0], (decoded.capture_length - decoded.length) // 2
    first = max(0, round(begin) - margin)
    start = capture.frame_start
    if start is not None:  # the time base's nearest slot
        edges = start + (frame.body_starts - frame.prefix_lengths)[::SLOT_SYMBOLS] - begin
        nearest = min((math.remainder(edge, frame.length) for edge in edges), key=abs)
        start = float(begin + nearest - first)
    samples = capture.samples[:, first : round(begin) + decoded.length + margin]
    is_known = np.repeat([stretch.blocks[at] is not None for stretch, at in slots], SLOT_SYMBOLS)
    note = "The payload was decoded first, from the radar's own samples."
    return OnAir(
        replace(capture, samples=samples, frame_start=start), decoded, places, is_known, (note,)
    )


def _grid_of(frame: LinkFrame, stretch: Stretch, at: int) -> ComplexArray:
    """A slot that failed gets its nearest points, which are enough to keep the radar in sync."""
    from testbed.link._symbol_loops import decide

    index, block = stretch.indices[at], stretch.blocks[at]
    layout = frame.slots.layout(index)
    if block is not None:
        return frame.slots.filled(index, layout.transport.encode(block, stretch.versions[at]))
    parts = stretch.symbols[at, layout.data].view(np.float32)
    decide(parts, frame.link.bits_per_symbol // 2, parts)
    return frame.slots.filled(index, parts.view(np.complex64))
