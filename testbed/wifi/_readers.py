"""Each tool's log as a list of packets. csiread unpacks the binary formats."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.text import read_text
from testbed.wifi import _formats as formats

_SPACING_HZ = 312.5e3  # of 802.11a, n and ac
_INTEL_40_MHZ = 0x800  # in the rate's flags
_NEXMON_CHIPS = {
    **dict.fromkeys([0x0065, 0xA6DC], "43455c0"),
    **dict.fromkeys([0x0003, 0xDEAD], "4358"),
    **dict.fromkeys([0x006A, 0xE834], "4366c0"),
    0x0001: "4339",
}
# ESP32-CSI-Tool's columns, for a log with no header. Espressif's own example has the same places.
_ESP32_COLUMNS = {
    "mac": 2,
    "stbc": 11,
    "channel": 16,
    "secondary_channel": 17,
    "local_timestamp": 18,
}
_MAX_TEXT_BYTES = 2**31


class Packet(NamedTuple):
    """Packets measure one channel only if they agree in sender, carrier, shape and `mode`."""

    time_s: float
    sender: str | None
    carrier_hz: float | None
    mode: object
    offsets_hz: RealArray
    csi: ComplexArray  # (subcarrier, antenna, stream)


def read_intel(path: Path) -> Iterator[Packet]:
    """csiread has put the antennas back in order. One that was not in use holds zeros."""
    import csiread

    records, senders, latest = [], [], None
    for record in formats.intel_records(path.read_bytes()):
        if record[2] == 0xC1:
            latest = _mac(record[13:19])
        else:
            records.append(record)
            senders.append(latest)
    with _copy(records) as name:
        log = csiread.Intel(name, 3, 3, if_report=False, bufsize=len(records) + 1)
        log.read()
    for at, sender in enumerate(senders):
        csi, is_wide = log.csi[at, :, :, : log.Ntx[at]], log.rate[at] & _INTEL_40_MHZ
        offsets_hz = _offsets_hz(40, 4) if is_wide else _offsets_hz(20, 2)
        mode = bool(is_wide), csi.any(axis=(0, 2)).tobytes()
        yield Packet(log.timestamp_low[at] * 1e-6, sender, None, mode, offsets_hz, csi)


def read_atheros(path: Path) -> Iterator[Packet]:
    import csiread

    order, found = formats.atheros_records(path.read_bytes())
    records = list(found)
    tones = Counter(record[18] for record in records).most_common(1)[0][0]
    with _copy(record for record in records if record[18] == tones) as name:
        log = csiread.Atheros(name, 3, 3, 16, tones, if_report=False, bufsize=len(records) + 1)
        log.read("little" if order == "<" else "big")
    offsets_hz = _offsets_hz(20 if tones == 56 else 40, 1)
    for at in np.flatnonzero(log.err_info == 0):
        sender = _mac(log.payload[at, 10:]) if log.payload_len[at] >= 16 else None
        csi, carrier_hz = log.csi[at, :, : log.nr[at], : log.nc[at]], log.tx_channel[at] * 1e6
        yield Packet(log.timestamp[at] * 1e-6, sender, carrier_hz or None, None, offsets_hz, csi)


def read_nexmon(path: Path) -> Iterator[Packet]:
    """Each core and stream of a packet comes as a record of its own, in the FFT's order."""
    import csiread

    data = path.read_bytes()
    if not (records := list(formats.nexmon_records(data))):
        raise InputError("it is a pcap file, but holds no packet from Nexmon's CSI firmware.")
    tones = Counter(map(formats.nexmon_tones, records)).most_common(1)[0][0]
    records = [record for record in records if formats.nexmon_tones(record) == tones]
    version = int.from_bytes(records[0][formats.NEXMON_HEADER_BYTES - 2 :][:2], "little")
    if version not in _NEXMON_CHIPS:
        raise InputError(f"it is a Nexmon log of chip {version:#06x}, which csiread cannot read.")
    width_mhz = tones * 20 // 64
    with _copy([data[: formats.PCAP_HEADER_BYTES], *records]) as name:
        log = csiread.Nexmon(name, _NEXMON_CHIPS[version], width_mhz, False, len(records) + 1)
        log.read()
    offsets_hz = _offsets_hz(width_mhz, 1, "ac")  # without the pilots, which the chips misreport
    used = np.rint(offsets_hz / _SPACING_HZ).astype(int)
    times_s = log.sec + log.usec * (1e-9 if log.nano else 1e-6)
    groups: list[dict[tuple[int, int], int]] = []
    latest = None
    for at, record in enumerate(records):
        key, place = record[62:70], (int(log.core[at]), int(log.spatial[at]))  # sender, sequence
        if key != latest or place in groups[-1]:
            groups.append({})
        groups[-1][place], latest = at, key
    for group in groups:
        cores, streams = (sorted({place[axis] for place in group}) for axis in (0, 1))
        if len(group) == len(cores) * len(streams):
            at, rows = min(group.values()), [[group[c, s] for s in streams] for c in cores]
            spec, frame_type = int(log.chan_spec[at]), records[at][61]
            yield Packet(
                times_s[at],
                _mac(log.src_addr[at]),
                _channel_hz(spec & 0xFF),
                (frame_type & 0x0C, tuple(cores), tuple(streams)),
                offsets_hz,
                log.csi[rows][..., used].transpose(2, 0, 1),
            )


def read_picoscenes(path: Path) -> Iterator[Packet]:
    """csiread leaves out a channel that does not fit its array, so the sizes are read first."""
    import csiread

    records = list(formats.picoscenes_records(path.read_bytes()))
    with _copy(records) as name:
        log = csiread.Picoscenes(name, {"CSI": (0, 0, 0)}, False, len(records) + 1)
        log.read()
        info = log.raw["CSI"]["Info"]
        shapes = np.c_[info["NumTones"], info["NumRx"], info["NumTx"] + info["NumESS"]]
        if not shapes.size:
            return
        usual = Counter(shapes[:, 0].tolist()).most_common(1)[0][0]
        room = tuple(shapes[shapes[:, 0] == usual].max(axis=0).tolist())
        log = csiread.Picoscenes(name, {"CSI": room}, False, len(records) + 1)
        log.read()
    for frame, (tones, antennas, streams) in zip(log.raw, shapes.tolist(), strict=True):
        if tones == usual:
            channel, info = frame["CSI"], frame["CSI"]["Info"]
            chosen = frozenset(int(info["ANTSEL"]) >> 2 * each & 3 for each in range(antennas))
            yield Packet(
                frame["RxSBasic"]["Timestamp"] * 1e-6,
                _mac(frame["StandardHeader"]["Addr2"]),
                float(info["CarrierFreq"]) or None,
                (int(info["PacketFormat"]), int(info["SubcarrierBandwidth"]), chosen),
                channel["SubcarrierIndex"] * float(info["SubcarrierBandwidth"]),
                channel["CSI"][:, :antennas, :streams],
            )


def read_esp32(path: Path) -> Iterator[Packet]:
    """The legacy training field, which every packet has. Each pair is imaginary, then real.

    It is plain text. csiread's reader stops at a header, or at a line that the serial port broke.
    """
    columns, rows, values = _ESP32_COLUMNS, [], []
    for line in read_text(path, _MAX_TEXT_BYTES).splitlines():
        head, _, rest = line.partition("[")
        cells = [cell.strip(' "') for cell in re.split("[,;\t]", head)]
        if {"mac", "local_timestamp"} <= set(cells):
            columns = {name: cells.index(name) for name in _ESP32_COLUMNS if name in cells}
        elif cells[0] == "CSI_DATA" and len(cells) > max(columns.values()) and "]" in rest:
            row, numbers = {name: cells[at] for name, at in columns.items()}, rest.split("]")[0]
            pairs = re.findall(r"-?\d{1,3}", numbers)
            if (
                len(pairs) >= 128
                and not len(pairs) % 2
                and re.fullmatch(r"-?\d+", row["local_timestamp"])
            ):
                rows.append(row)
                values.append(np.array(pairs[:128], np.int16))
    if not rows:
        return
    csi = np.array(values)[:, 1::2] + 1j * np.array(values)[:, ::2]
    # The order depends on the chip and on the secondary channel. The guard bands show which it is.
    is_rising = np.abs(csi[:, [29, 30, 34, 35]]).sum(axis=1) > np.abs(csi[:, [2, 3, 61, 62]]).sum(1)
    for row, heard, rising in zip(rows, csi, is_rising, strict=True):
        used = np.r_[-26:0, 1 if rising else 2 : 27]  # the first two values are no channel
        number = row.get("channel", "")
        yield Packet(
            int(row["local_timestamp"]) % 2**32 * 1e-6,
            row["mac"].lower()[:17],
            _channel_hz(int(number)) if number.isdecimal() else None,
            (bool(rising), row.get("stbc"), row.get("secondary_channel")),
            used * _SPACING_HZ,
            heard[used + 32 * rising, None, None],
        )


READERS = {
    formats.INTEL: read_intel,
    formats.ATHEROS: read_atheros,
    formats.NEXMON: read_nexmon,
    formats.PICOSCENES: read_picoscenes,
    formats.ESP32: read_esp32,
}


@contextmanager
def _copy(records: Iterable[bytes]) -> Iterator[str]:
    with TemporaryDirectory() as folder:
        with (path := Path(folder, "log")).open("wb") as file:
            file.writelines(records)
        yield str(path)


@cache
def _offsets_hz(width_mhz: int, grouping: int, standard: str = "n") -> RealArray:
    import csiread

    return np.asarray(csiread.scidx(width_mhz, grouping, standard) * _SPACING_HZ)


def _channel_hz(number: int) -> float | None:
    if not 0 < number < 200:
        return None
    return 1e6 * (2484 if number == 14 else (2407 if number < 14 else 5000) + 5 * number)


def _mac(address: bytes | NDArray[Any]) -> str:
    return bytes(list(address)).hex(":")
