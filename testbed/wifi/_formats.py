"""Which tool wrote a log, and its whole records.

`.dat` and `.csi` each stand for two formats, so a file is judged by its bytes. csiread trusts the
sizes that a record states, so only those that add up are given to it.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from testbed.support.text import unreadable

INTEL, ATHEROS, NEXMON, ESP32, PICOSCENES = "Intel 5300", "Atheros", "Nexmon", "ESP32", "PicoScenes"
FEITCSI, PCAPNG = "FeitCSI", "pcapng"
PCAP_HEADER_BYTES = 24
NEXMON_HEADER_BYTES = 16 + 42 + 18  # pcap's record, Ethernet with IP and UDP, and Nexmon's own

_START_BYTES = 2**18
_PCAP_ORDERS = {
    **dict.fromkeys([b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1"], "<"),
    **dict.fromkeys([b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d"], ">"),
}
_PICOSCENES_MAGIC = struct.pack("<I", 0x20150315)


def tool_of(path: Path) -> str | None:
    """None for anything but a Wi-Fi tool's log."""
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
    if start[:4] in _PCAP_ORDERS:
        return NEXMON
    if start[:4] == b"\n\r\r\n" and start[8:12] in (b"\x4d\x3c\x2b\x1a", b"\x1a\x2b\x3c\x4d"):
        return PCAPNG
    if start[4:8] == _PICOSCENES_MAGIC:
        return PICOSCENES
    if b"CSI_DATA" in start.replace(b"\0", b""):
        return ESP32
    if any(islice(intel_records(start), 1)):
        return INTEL
    if any(islice(atheros_records(start)[1], 1)):
        return ATHEROS
    if len(start) > 272:
        size, antennas, streams, tones = struct.unpack_from("<I42xBB4xI", start)
        if 0 < size == 4 * antennas * streams * tones:
            return FEITCSI
    return None


def intel_records(data: bytes) -> Iterator[bytes]:
    """Code 0xbb holds a channel, and 0xc1 the packet that it was measured on."""
    for record in _records(data, 0, ">H", lambda head: head[2:3] in (b"\xbb", b"\xc1")):
        if record[2] == 0xC1 and len(record) >= 27:
            yield record
        elif record[2] == 0xBB and len(record) > 23:
            antennas, streams, size = struct.unpack_from("<BB6xH", record, 11)
            wanted = (30 * (antennas * streams * 16 + 3) + 7) // 8
            if 0 < antennas <= 3 and 0 < streams <= 3 and size == wanted <= len(record) - 23:
                yield record


def atheros_records(data: bytes) -> tuple[str, Iterator[bytes]]:
    """With their byte order, which is the recorder's. Some releases put one byte before them."""

    def records(order: str, first: int) -> Iterator[bytes]:
        def adds_up(head: bytes) -> bool:
            size, channel, payload = struct.unpack(f"{order}H8xH13xH", head[:27].ljust(27, b"\1"))
            return bool(size == 25 + channel + payload)

        for record in _records(data, first, f"{order}H", adds_up):
            size, tones, antennas, streams = struct.unpack_from(f"{order}H6xBBB", record, 10)
            is_known = tones in (56, 114) and 0 < antennas <= 3 and 0 < streams <= 3
            if is_known and 8 * size >= 20 * tones * antennas * streams:
                yield record

    for first in (0, 1):
        for order in "<>":
            if any(islice(records(order, first), 1)):
                return order, records(order, first)
    return "<", iter(())


def nexmon_records(data: bytes) -> Iterator[bytes]:
    """The packets that the firmware made, among whatever else tcpdump caught."""
    form = f"{_PCAP_ORDERS[data[:4]]}8xI4x"
    for record in _records(data, PCAP_HEADER_BYTES, form, lambda _: True):
        if record[22:28] == b"NEXMON" and nexmon_tones(record) in (64, 128, 256):
            yield record


def nexmon_tones(record: bytes) -> int:
    """Some records have a few bytes to spare."""
    return (len(record) - NEXMON_HEADER_BYTES) // 256 * 64


def picoscenes_records(data: bytes) -> Iterator[bytes]:
    return _records(data, 0, "<I", lambda head: head[4:8] == _PICOSCENES_MAGIC)


def _records(data: bytes, at: int, form: str, is_sound: Callable[[bytes], bool]) -> Iterator[bytes]:
    """Each starts with a prefix of that `form`, which counts the bytes after it."""
    prefix = struct.calcsize(form)
    while at + prefix < len(data) and is_sound(data[at : at + 32]):
        end = at + prefix + struct.unpack_from(form, data, at)[0]
        if end > len(data) or end == at + prefix:
            return
        yield data[at:end]
        at = end
