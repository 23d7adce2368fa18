"""One sender's and one stream's packets, out of a log, as a cube."""

from __future__ import annotations

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from testbed.cube import Cube
from testbed.cubefile.clock import unwrapped
from testbed.errors import InputError
from testbed.grid import SPEED_OF_LIGHT_MPS, Grid
from testbed.model.profiles import power_of
from testbed.support.arrays import RealArray
from testbed.wifi import _formats as formats
from testbed.wifi._readers import READERS, Packet

_UNREADABLE = {
    formats.FEITCSI: "it is a FeitCSI log, which csiread cannot read. Read it with another tool, "
    "and save a cube file.",
    formats.PCAPNG: "it is a pcapng file, which csiread cannot read. If it holds Nexmon's packets, "
    "convert it: editcap -F pcap IN OUT.",
    None: f"it is no log of a tool that can be read: {', '.join(READERS)}.",
}
_UNUSED = 0.01  # of the strong subcarriers' power, below which a packet left one of Nexmon's empty
_LISTED_SENDERS = 5


def read_log(
    path: Path,
    carrier_hz: float | None = None,
    sender: str | None = None,
    stream: int = 0,
    packet_rate_hz: float | None = None,
) -> tuple[Cube, list[str]]:
    """The values as they were logged, with the antennas half a wavelength apart, and notes."""
    try:
        if (tool := formats.tool_of(path)) not in READERS:
            raise InputError(_UNREADABLE[tool])
        packets = [packet for packet in READERS[tool](path) if packet.csi.any()]
        if not packets:
            raise InputError(f"it is a log of {tool}, but holds no whole packet.")
        notes = [f"It is a log of {tool}, with {len(packets):,} packet{'s' * (len(packets) > 1)}."]
        packets = _of_one_mode(_of_one_sender(packets, sender, notes), stream, notes)
        carrier_hz = _carrier_hz(packets[0].carrier_hz, carrier_hz, notes)
        times_s, order = np.unique(_times_s(packets, packet_rate_hz, notes), return_index=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if repeats := len(packets) - len(order):
        notes.append(f"Left out {repeats:,} that repeat another's time stamp.")
    z = np.stack([packets[at].csi[..., stream].T for at in order], axis=-1, dtype=np.complex64)
    antennas, used = np.flatnonzero(z.any(axis=(1, 2))), np.argsort(packets[0].offsets_hz)
    if tool == formats.NEXMON:  # it reports the card's whole band, however narrow the packet
        power = np.median(power_of(z).sum(axis=0), axis=1)[used]
        if (empty := power < _UNUSED * np.quantile(power, 0.9)).any():
            notes.append(f"Left out {empty.sum()} subcarriers on which nothing was heard.")
            used = used[~empty]
    places_m = antennas * SPEED_OF_LIGHT_MPS / carrier_hz / 2
    grid = Grid(carrier_hz, places_m, packets[0].offsets_hz[used], times_s)
    return Cube(z[np.ix_(antennas, used)], grid), notes


def _of_one_sender(packets: list[Packet], asked: str | None, notes: list[str]) -> list[Packet]:
    counts = Counter(packet.sender for packet in packets)
    listed = ", ".join(f"{who} ({count:,})" for who, count in counts.most_common(_LISTED_SENDERS))
    if asked is None:
        chosen = counts.most_common(1)[0][0]
        if len(counts) > 1:
            notes.append(
                f"Its senders include {listed}. The first is kept; --sender picks another."
            )
    elif (chosen := ":".join(re.findall("[0-9a-f]{2}", asked.lower()))) not in counts:
        held = "It names no senders." if set(counts) == {None} else f"It has {listed}."
        raise InputError(f"no packet is from {asked:.40}. {held}")
    return [packet for packet in packets if packet.sender == chosen]


def _of_one_mode(packets: list[Packet], stream: int, notes: list[str]) -> list[Packet]:
    """A sender maps its streams to its antennas anew for each number of them."""
    most = max(packet.csi.shape[2] for packet in packets)
    if not 0 <= stream < most:
        raise InputError(f"--stream is {stream}, but must be from 0 to {most - 1}.")
    keys = [(packet.carrier_hz, packet.mode, packet.csi.shape) for packet in packets]
    usual = Counter(key for key in keys if key[2][2] > stream).most_common(1)[0][0]
    kept = [packet for packet, key in zip(packets, keys, strict=True) if key == usual]
    if others := len(packets) - len(kept):
        notes.append(
            f"Left out {others:,} with another channel, width, set of antennas or number of "
            "streams than the most usual."
        )
    if most > 1:
        notes.append(f"Stream {stream} is kept, of 0 to {most - 1}; --stream picks another.")
    return kept


def _carrier_hz(logged_hz: float | None, given_hz: float | None, notes: list[str]) -> float:
    if logged_hz is None:
        if given_hz is None:
            raise InputError("it does not hold its frequency. Give it, as in --carrier 5.32e9.")
        return given_hz
    if given_hz is not None and not math.isclose(given_hz, logged_hz, rel_tol=1e-4):
        notes.append(f"The log states {logged_hz / 1e6:g} MHz, which is used, and not --carrier.")
    return float(logged_hz)


def _times_s(packets: list[Packet], rate_hz: float | None, notes: list[str]) -> RealArray:
    times_s = np.array([packet.time_s for packet in packets], float)
    if len(packets) == 1 or np.ptp(times_s):
        if rate_hz is not None:
            notes.append("The log has time stamps, which are used, and not --packet-rate.")
        times_s, said = unwrapped(times_s)
        notes += said
        return times_s
    if rate_hz is None:
        notes.append(
            "Its clock stands still, so symbol_times_s only counts the packets, and replay will "
            "refuse it. For velocities, import it again with --packet-rate."
        )
    return np.arange(len(packets)) / (rate_hz or 1.0)
