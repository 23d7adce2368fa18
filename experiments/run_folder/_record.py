"""What a run without samples keeps of each frame, as the key `kept` of its line in the log.

It is JSON, compressed by zlib, whose checksum catches damage, and then put in Base64.
"""

from __future__ import annotations

import base64
import json
import math
import zlib
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

from experiments.plain import detections_from_plain, detections_to_plain
from experiments.result import FrameResult
from testbed import Grid, InputError, Reception, Target
from testbed.capture import ordered
from testbed.link import LinkQuality
from testbed.objects import Detections, TrueObject

_MAX_BYTES = 2**26


def kept_line(result: FrameResult, grid: Grid, *, with_estimates: bool) -> str:
    """`grid` is the run's. With a cube beside the line, the estimates are made again from that."""

    def plain(targets: list[Target] | tuple[Target, ...]) -> dict[str, Any]:
        return detections_to_plain(Detections(list(targets), grid), grid)

    link, reception = result.link, result.reception or Reception()
    record: dict[str, Any] = {
        "time_s": float(result.time_s),
        "utc": result.utc and result.utc.isoformat(),
        "flags": result.flags,
        "notes": result.notes,
        "peak_dbfs": result.peak_dbfs,
        "phase_drift_deg": result.phase_drift_deg,
        "has_cube": result.cube is not None,
        "receiver_notes": reception.notes,
        "direct_path": bool(reception.direct_path),
        "range_zero_std_m": reception.range_zero_std_m,
        "sine_std": reception.sine_std,
        "truth": None if result.truth is None else plain(result.truth),
        "true_objects": result.true_objects and list(map(asdict, result.true_objects)),
        "link": link
        and {f.name: getattr(link, f.name) for f in fields(link) if f.name != "constellation"},
    }
    if with_estimates:
        record["targets"], record["noise_variance"] = plain(result.targets), result.noise_variance
        record["detections"] = result.detections and detections_to_plain(result.detections, grid)
    text = json.dumps(record, default=lambda number: number.item())
    packed = base64.b64encode(zlib.compress(text.encode())).decode()
    return f'{result.to_json(details=True)[:-1]}, "kept": "{packed}"}}'


def kept_result(line: bytes, frame: int, grid: Grid) -> tuple[FrameResult, bool]:
    """Undo `kept_line`, and say whether the frame had a cube. Objects are left to the tracker."""
    try:
        inflater = zlib.decompressobj()
        text = inflater.decompress(base64.b64decode(json.loads(line)["kept"]), _MAX_BYTES)
        if not inflater.eof:
            raise ValueError("it is cut short")
        record = json.loads(text)
        found = {
            key: record.get(key) and detections_from_plain(record[key], grid)
            for key in ("truth", "targets", "detections")
        }
        bodies = record["true_objects"]
        result = FrameResult(
            frame=frame,
            time_s=float(record["time_s"]),
            utc=record["utc"] and datetime.fromisoformat(record["utc"]),
            flags=ordered(record["flags"]),
            notes=tuple(record["notes"]),
            peak_dbfs=tuple(record["peak_dbfs"]),
            phase_drift_deg=tuple(record["phase_drift_deg"]),
            reception=Reception(
                notes=tuple(record["receiver_notes"]),
                direct_path=record["direct_path"],
                range_zero_std_m=record["range_zero_std_m"],
                sine_std=record.get("sine_std", 0.0),
            ),
            truth=tuple(found["truth"].targets) if found["truth"] else None,
            true_objects=None if bodies is None else tuple(TrueObject(**each) for each in bodies),
            link=record["link"] and LinkQuality(**record["link"]),
            targets=found["targets"].targets if found["targets"] else [],
            noise_variance=record.get("noise_variance", math.nan),
            detections=found["detections"],
        )
        return result, record["has_cube"]
    except (ValueError, KeyError, TypeError, RecursionError, zlib.error) as error:
        raise InputError(f"its line is damaged ({error!s:.80})") from None
