"""What a live station sends over ZeroMQ: one JSON object a frame, and nothing that can run."""

from __future__ import annotations

import json
import re
from datetime import datetime
from typing import Annotated, Any

from pydantic import AwareDatetime, Field, ValidationError

from experiments.plain import (
    MAX_ARRAY_BYTES,
    Plain,
    detections_from_plain,
    detections_to_plain,
    first_fault,
)
from experiments.result import FrameResult
from testbed import Flag, InputError
from testbed.support.files import check_version
from testbed.support.utc import utc_text

VERSION = 1
MAX_MESSAGE_BYTES = 2 * MAX_ARRAY_BYTES
_Metres = Annotated[float, Field(ge=-1e5, le=1e5)]


class _Version(Plain):
    version: int


class _Message(Plain):
    frame: int
    time_s: Annotated[float, Field(ge=-1e10, le=1e10)]
    utc: AwareDatetime
    flags: list[Flag]
    notes: list[str] = Field(default_factory=list)
    tx_position_m: tuple[_Metres, _Metres] | None = None
    detections: dict[str, Any] | None = None


def encode(result: FrameResult, utc: datetime, tx_position_m: tuple[float, float] | None) -> bytes:
    """The frame's line, with its detections and what places them in space and time."""
    found = result.detections
    message = {
        "version": VERSION,
        **json.loads(result.to_json(details=True)),
        "utc": utc_text(utc),
        "tx_position_m": tx_position_m,
        "detections": None if found is None else detections_to_plain(found),
    }
    return json.dumps(message, allow_nan=False).encode()


def decode(raw: bytes) -> tuple[FrameResult, tuple[float, float] | None]:
    """The frame as far as fusion needs it, and its TX antenna's place."""
    try:
        check_version("The message", _Version.model_validate_json(raw).version, VERSION)
        given = _Message.model_validate_json(raw)
    except ValidationError as error:
        raise InputError(
            f"The message is not one of `isac run --publish`: {first_fault(error)}."
        ) from None
    found = None if given.detections is None else detections_from_plain(given.detections)
    result = FrameResult(
        frame=given.frame,
        time_s=given.time_s,
        utc=given.utc,
        flags=tuple(given.flags),
        notes=tuple(given.notes),
        targets=found.targets if found else [],
        detections=found,
    )
    return result, given.tx_position_m


def endpoint(address: str) -> str:
    """ZeroMQ's form of tcp://HOST:PORT. A port alone, or no host, means loopback."""
    match = re.fullmatch(
        r"(?:tcp://)?(?:([\w.*-]*|\[[\w:]+\]):)?(\d{1,5})/?", address.strip(), re.I
    )
    if not match or not 0 < int(match[2]) < 2**16:
        raise InputError(f"{address!r:.80} is no address. Write it as in tcp://127.0.0.1:5556.")
    host = match[1] if match[1] and match[1].lower() != "localhost" else "127.0.0.1"
    return f"tcp://{host}:{int(match[2])}"
