"""One open page. It is sent a frame only after it has drawn the one before."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

from bokeh.document import Document
from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import ColumnDataSource, CustomJS

from experiments.view._board import Board, Shown
from experiments.view._figures import Figures
from experiments.view._framing import Choices
from experiments.view._status import starts_without_static, status_of

_POLL_MS = 100  # chosen: ten pictures a second look like motion
_PULSE_MS = 3000  # a connection can drop without closing, as when a phone leaves its Wi-Fi


@cache
def _asset(name: str) -> str:
    return files("experiments.view").joinpath(name).read_text("utf-8")


class Page:
    """Bokeh draws the figures. Words and controls are plain HTML, which page.js fills and reads."""

    def __init__(self, document: Document, board: Board, token: str = "") -> None:
        self._board, self._figures = board, Figures(board)
        self._choices = Choices(remove_static=starts_without_static(board))
        self._drawn: tuple[Shown | None, Choices, bool] | None = None
        self._sent = 0
        # Each of these carries messages in its `tags`.
        self._status, self._receipt, self._pulse, orders = (ColumnDataSource() for _ in range(4))
        links = {"status": self._status, "receipt": self._receipt, "orders": orders}
        self._figures.roots[0].tags = [*links.values(), self._pulse]
        self._status.js_on_change("tags", CustomJS(code="isac.show()"))
        self._pulse.js_on_change("tags", CustomJS(code="isac.hear()"))
        orders.on_change("tags", self._take_orders)

        document.title = "ISAC testbed"
        document.template = _asset("page.html")  # type: ignore[assignment]  # Bokeh takes text too
        document.template_variables.update(
            style=_asset("page.css"), script=_asset("page.js"), token=token
        )
        # Bokeh gives up after five tries, and its sessions expire. The page reloads itself instead.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        for root in self._figures.roots:
            document.add_root(root)
        connect = CustomJS(args=links, code="isac.connect(status, receipt, orders)")
        document.js_on_event(DocumentReady, connect)
        document.js_on_event(ConnectionLost, CustomJS(code="isac.disconnect()"))
        document.add_periodic_callback(self._refresh, _POLL_MS)
        document.add_periodic_callback(self._beat, _PULSE_MS)
        self._refresh()

    @property
    def is_behind(self) -> bool:
        return self._drawn != self._wanted or not self._has_drawn

    @property
    def _wanted(self) -> tuple[Shown | None, Choices, bool]:
        has_ended = self._board.has_ended  # read first, since it is set after the last frame
        return self._board.shown, self._choices, has_ended

    @property
    def _has_drawn(self) -> bool:
        return bool(self._receipt.tags == [self._sent])

    def _beat(self) -> None:
        self._pulse.tags = [not any(self._pulse.tags)]

    def _refresh(self) -> None:
        shown, choices, has_ended = wanted = self._wanted
        if wanted == self._drawn or (self._sent and not self._has_drawn and not has_ended):
            return
        before, chosen, _ = self._drawn or (None, None, False)
        if shown and not (before and before.history is shown.history and chosen == choices):
            self._figures.draw(shown, choices)
        self._drawn, self._sent = wanted, self._sent + 1
        status = status_of(self._board, shown) | {
            "strips": self._figures.strips,
            "ended": has_ended,
        }
        self._status.tags = [self._sent, json.dumps(status)]

    def _take_orders(self, attr: str, old: Any, new: Any) -> None:
        with suppress(TypeError, ValueError, OverflowError):
            _, order, *values = new
            if order == "choose":
                far_m, fast_mps, remove_static, picked = values
                limits = _limit(far_m), _limit(fast_mps)
                self._choices = Choices(*limits, bool(remove_static), int(picked) or None)
            elif self._board.orders is not None:
                self._board.orders.put((str(order), int(*values)))


def _limit(typed: str) -> float | None:
    """What was typed in a box. Anything but a positive number leaves the axis automatic."""
    value = float(typed or "nan")
    return min(max(value, 0.01), 1e6) if 0 < value < math.inf else None
