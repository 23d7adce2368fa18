"""One of a run's frames that was copied out of its folder."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from testbed import Capture, InputError
from testbed._files import PathLike
from testbed._text import read_json
from testbed.recording import read_capture
from testbed.recording._locate import base_of, with_ending
from testbed.recording._meta import META


@dataclass(frozen=True)
class StrayFrame:
    """Read as another tool's recording, it would lose the time base that marks its range zero."""

    capture: Capture

    @classmethod
    def at(cls, path: PathLike, channels: int) -> StrayFrame | None:
        """None unless the file still holds just the capture that its `isac` keys describe."""
        with suppress(InputError, KeyError, TypeError, ValueError):
            keys = read_json(with_ending(base_of(Path(path)), META))["global"]
            if "isac:frame_start" in keys:
                capture = read_capture(path)
                if capture.samples.shape == (channels, keys["isac:sample_count"]):
                    return cls(replace(capture, time_s=0.0))
        return None

    def __len__(self) -> int:
        return 1

    def read(self, _index: int) -> Capture:
        return self.capture
