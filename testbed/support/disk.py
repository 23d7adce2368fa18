"""Room on the disk: asked for before a large job, and watched while it runs."""

from __future__ import annotations

import logging
import math
import shutil
from pathlib import Path

from testbed.errors import InputError, IsacError
from testbed.support.files import PathLike

# Left for the system and for other programs: the lesser of these.
_RESERVE_BYTES, _RESERVE_SHARE = 100e6, 0.02
_WORTH_SAYING_BYTES = 10e6
notices = logging.getLogger(__name__)


def room_bytes(path: PathLike) -> float:
    """What may be written at a path, which need not exist yet."""
    place = Path(path).absolute()
    try:
        usage = shutil.disk_usage(next(each for each in (place, *place.parents) if each.exists()))
    except OSError:
        return math.inf  # the write itself will name the fault
    if not usage.total:  # some network disks do not say
        return math.inf
    return max(usage.free - min(_RESERVE_BYTES, _RESERVE_SHARE * usage.total), 0)


def claim_room(path: PathLike, size: float, cure: str = "", *, quietly: bool = False) -> None:
    """Say how much a job will write, or refuse it if that cannot fit."""
    if size > (room := room_bytes(path)):
        raise InputError(
            f"{path} would take about {size_text(size)}, but its disk has room for "
            f"{size_text(room)}. Make room, or choose another disk. {cure}".strip()
        )
    if size >= _WORTH_SAYING_BYTES and not quietly:
        notices.info("%s will take about %s.", path, size_text(size))


def keep_room(path: PathLike, size: float, outcome: str) -> None:
    """Stop a job before its next `size` bytes, if other programs or it have used up the room."""
    if size > room_bytes(path):
        raise nearly_full(path, outcome)


def nearly_full(path: PathLike, outcome: str) -> IsacError:
    return IsacError(f"Stopped, since the disk of {path} is nearly full. {outcome}")


def size_text(size: float) -> str:
    unit, scale = next(
        (each for each in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= 0.9995 * each[1]),
        ("kB", 1e3),
    )
    return f"{size / scale:.3g} {unit}"
