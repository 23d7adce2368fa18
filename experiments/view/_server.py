"""A Bokeh server on a thread of its own, which answers only those who have its token."""

from __future__ import annotations

import asyncio
import logging
import secrets
import socket
import threading
import time
from concurrent.futures import Future
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream
from tornado.web import RequestHandler

from experiments.view._board import Board
from experiments.view._page import Page

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_PARTING_S = 3.0  # chosen: time for open pages to draw the last frame, and learn that it is


class _Site(BokehTornado):
    """Every request carries the token. A cookie would go to every other port of this host too."""

    def __init__(self, application: Application, token: str) -> None:
        super().__init__(
            {"/": application}, extra_websocket_origins=["*"], extra_patterns=[("/alive", _Alive)]
        )
        self._token = token.encode()

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        given, origin = request.query_arguments.get("token", [b""]), request.headers.get("Origin")
        if secrets.compare_digest(given[0], self._token) and (
            origin is None
            or urlsplit(origin).netloc == request.host
            or urlsplit(origin).hostname in _LOOPBACK_NAMES  # the near end of a tunnel
        ):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, _Refusal)


class _Alive(RequestHandler):
    """What a page that has lost its connection asks for, until it gets an answer."""

    def get(self) -> None:
        self.set_status(204)


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the whole address that isac printed. Its ?token= is new for each run.")


class _Listener(HTTPServer):
    """Remembers its streams: Bokeh stops with websockets open, and pages would look live."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self.streams: WeakSet[IOStream] = WeakSet()

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self.streams.add(stream)
        super().handle_stream(stream, address)


class Server:
    def __init__(self, board: Board, listening: socket.socket) -> None:
        for name in ("bokeh", "tornado"):  # they warn of every tab that closes
            logging.getLogger(name).setLevel(logging.ERROR)
        self.port: int = listening.getsockname()[1]
        self.token = secrets.token_hex(16)
        self._board = board
        self._pages: set[Page] = set()
        ready: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(listening, ready)), name="isac-view", daemon=True
        )
        self._thread.start()
        self._loop, self._stop = ready.result()

    @property
    def has_shown_the_end(self) -> bool:
        return self._board.has_ended and any(not page.is_behind for page in list(self._pages))

    def close(self) -> None:
        """Tell the open pages first, or they would take the end for a dropped connection."""
        self._board.has_ended = True
        end_s = time.monotonic() + _PARTING_S
        while time.monotonic() < end_s and any(page.is_behind for page in list(self._pages)):
            time.sleep(0.05)
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2)

    def _open(self, document: Document) -> None:
        page = Page(document, self._board, self.token)
        self._pages.add(page)
        document.on_session_destroyed(lambda _: self._pages.discard(page))

    async def _serve(
        self,
        listening: socket.socket,
        ready: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]],
    ) -> None:
        stop = asyncio.Event()
        try:
            site = _Site(Application(FunctionHandler(self._open)), self.token)
            http = _Listener(site)
            listening.setblocking(False)
            http.add_socket(listening)
            server = BaseServer(IOLoop.current(), site, http)
            server.start()
        except Exception as error:
            ready.set_exception(error)
            return
        ready.set_result((asyncio.get_running_loop(), stop))
        await stop.wait()
        server.stop()
        for stream in list(http.streams):
            stream.close()
        await http.close_all_connections()
