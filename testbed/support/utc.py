"""Wall-clock time, as frames carry it."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta

_EPOCH = datetime.fromtimestamp(0, UTC)


def utc_at(unix_s: float) -> datetime:
    """A reading of `time.time()`, to the nearest millisecond."""
    return _EPOCH + timedelta(milliseconds=round(1000 * unix_s))


def utc_text(moment: datetime, timespec: str = "milliseconds") -> str:
    """RFC 3339, as in `2025-03-01T09:30:00.250Z`. `datetime.fromisoformat` reads it back."""
    return moment.astimezone(UTC).isoformat(timespec=timespec).replace("+00:00", "Z")
