"""The radar's side of a link: a cube from the chosen resource elements, known or decoded first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from testbed.capture import Capture, Flag, ordered
from testbed.cube import Cube
from testbed.grid import Grid
from testbed.link._frame import HeardFrame, LinkFrame
from testbed.link._pattern import Pattern
from testbed.link._settings import SLOT_SYMBOLS
from testbed.link._user import Stretch, UserReceiver
from testbed.link._weighting import weighted, without_dc
from testbed.receiver import Reception
from testbed.receiver.ici import without_interference
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.target import Target
from testbed.waveform import Frame

Receive = Callable[[Capture, Frame], Reception]

_ALIKE = 0.5  # halfway between a slot's correlation with its own symbols and with any others
_LEAST_SHARE = 0.5  # of a frame's slots that must decode; chosen: fewer leave high sidelobes


@lru_cache(maxsize=8)
def carrying(frame: LinkFrame, payload: bytes) -> LinkFrame:
    """The frame with this payload. The sender and the radar share it, and so encode it once."""
    return frame if payload == b"".join(frame.blocks) else replace(frame, payload=payload)


@dataclass(frozen=True)
class _Sent:
    """What a capture holds: the place in the link's frame of each symbol, and if it is certain."""

    capture: Capture
    frame: Frame
    places: IntArray
    is_known: IntArray
    notes: tuple[str, ...] = ()


def sense(
    capture: Capture,
    pattern: Pattern,
    receive: Receive,
    *,
    user: UserReceiver,
    decode_first: bool = False,
    inverted_spectrum: bool = False,
) -> Reception:
    """The cube of `pattern`, by way of `receive`, which takes a capture and the frame in it.

    Without `capture.payload`, or with `decode_first`, `user` reads the payload off the air.
    """
    frame, total = pattern.frame, pattern.frame.ofdm_symbols
    sent = _Sent(capture, frame, np.arange(total), np.ones(total, bool))
    if capture.payload is not None and not decode_first:
        sent = replace(sent, frame=carrying(frame, capture.payload))
    elif capture.samples.shape[1] >= frame.length and Flag.OVERFLOW not in capture.flags:
        samples = capture.samples.conj() if inverted_spectrum else capture.samples
        heard = list(user.stretches(lambda at, n: samples[:, at : at + n], samples.shape[1]))
        if decode_first or not all(is_generated(frame, stretch) for stretch in heard):
            if (decoded := _as_decoded(capture, frame, heard)) is None:
                note = "Too few slots in a row were found to decode the payload and sense on it."
                return _lost(Reception(flags=capture.flags, notes=capture.notes), note)
            sent = decoded
        elif not heard:
            sent = replace(
                sent, notes=("No slot was found, so the generator's payload is assumed.",)
            )
    reception = (_on_all if pattern.signal == "all" else _on_signal)(sent, pattern, receive)
    return replace(reception, notes=(*reception.notes, *sent.notes))


def without_ici(cube: Cube, targets: Iterable[Target], reception: Reception) -> Cube | None:
    """As `without_interference`, for a cube from `sense`. Only known data's ICI can be removed."""
    if reception.sent is None:
        return None
    cleaned = without_interference(cube, targets, reception.sent, reception.first_symbol)
    if cleaned is None:
        return None
    powers = _powers(reception.sent, reception.first_symbol, cube.grid.shape[2])
    return Cube(cube.z - weighted(cube.z - cleaned.z, powers), cube.grid)


def _rows(frame: Frame, first_symbol: int, symbols: int) -> IntArray:
    """The frame's OFDM symbols in each of a cube's symbols."""
    rows = first_symbol + np.arange(symbols * frame.waveform.average).reshape(symbols, -1)
    return rows % frame.ofdm_symbols


def _powers(frame: Frame, first_symbol: int, symbols: int) -> RealArray:
    powers: RealArray = np.square(np.abs(frame.symbols))[_rows(frame, first_symbol, symbols)]
    return np.asarray(powers.sum(axis=1))


def _on_all(sent: _Sent, pattern: Pattern, receive: Receive) -> Reception:
    reception = receive(sent.capture, sent.frame)
    if (cube := reception.cube) is None:
        return reception
    grid = cube.grid
    powers = _powers(sent.frame, reception.first_symbol, grid.shape[2])
    is_known = sent.is_known[_rows(sent.frame, reception.first_symbol, grid.shape[2])].all(axis=1)
    if is_known.mean() < _LEAST_SHARE:
        return _lost(
            reception,
            f"{1 - sent.is_known.mean():.0%} of the slots could not be decoded, which leaves too "
            'little to sense on. Lower link.mcs, or set estimate.sense_on = "dmrs".',
        )
    z, kept = weighted(cube.z, powers), is_known & powers.any(axis=1)
    if kept.all():
        return replace(reception, cube=Cube(z, grid), sent=sent.frame.native)
    axes = grid.element_positions_m, grid.subcarrier_offsets_hz, grid.symbol_times_s[kept]
    note = f"{1 - is_known.mean():.0%} of the frame could not be decoded, and is not sensed on."
    notes = reception.notes if is_known.all() else (*reception.notes, note)
    return replace(reception, cube=Cube(z[..., kept], Grid(grid.carrier_hz, *axes)), notes=notes)


@lru_cache(maxsize=2)
def _unaveraged(frame: Frame) -> Frame:
    return replace(frame, waveform=replace(frame.waveform, symbols=frame.ofdm_symbols, average=1))


def _on_signal(sent: _Sent, pattern: Pattern, receive: Receive) -> Reception:
    frame = _unaveraged(sent.frame)
    reception = receive(sent.capture, frame)
    if reception.cube is None:
        return reception
    rows = _rows(frame, reception.first_symbol, reception.cube.grid.shape[2])[:, 0]
    grid, on_carrier = reception.cube.grid, frame.symbols[rows, frame.waveform.subcarriers // 2]
    cycles = reception.frequency_offset_hz * grid.symbol_times_s
    each = Cube(without_dc(reception.cube.z, on_carrier, cycles), grid)
    if (cube := pattern.picked(each, sent.places[rows])) is None:
        return _lost(reception, f"The samples do not hold one whole period of {pattern.signal}.")
    return replace(reception, cube=cube)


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


def _as_decoded(capture: Capture, frame: LinkFrame, heard: list[Stretch]) -> _Sent | None:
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
    return _Sent(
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
