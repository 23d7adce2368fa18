"""Whether a file that a run sent has arrived."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from experiments._parallel.generators import closing_source
from experiments.result import FrameResult
from testbed import IsacError
from testbed.link import LinkQuality, Sender, files_in


class Delivery:
    """Keeps account of the pieces that were sent, and not received in any round of the file."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._missing: dict[int, int] = {}  # each piece's size, by its offset
        self._worst: LinkQuality | None = None

    def watch(self, results: Iterable[FrameResult]) -> Iterator[FrameResult]:
        with closing_source(results) as source:
            for result in source:
                self._count(result)
                yield result

    def _count(self, result: FrameResult) -> None:
        sender, link = self._sender, result.link
        if result.frame < sender.frames:
            (file,) = files_in(sender.frame.slots.cut(sender.payload(result.frame)))
            self._missing |= {offset: len(piece) for offset, piece in file.pieces.items()}
        if link is not None:
            for offset in link.piece_offsets:
                self._missing.pop(offset, None)
            self._worst = min(link, self._worst or link, key=lambda quality: quality.bits)

    def check(self) -> None:
        """Raise an IsacError if any piece is still missing."""
        if self._missing:
            why = self._worst.why_lost() if self._worst else ""
            raise IsacError(
                f"The file did not arrive whole: {sum(self._missing.values()):,} of its "
                f"{len(self._sender.data):,} bytes were in blocks that were lost. In the worst "
                f"frame: {why} With more --frames the file goes round again."
            )
