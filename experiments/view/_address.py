"""Where the view listens, and the address with a token that opens it."""

from __future__ import annotations

import socket
import sys
from ipaddress import IPv4Address, IPv6Address, ip_address

from experiments._console.terminal import err, say, warn
from testbed import InputError
from testbed.support.checks import check_span

DEFAULT_PORT = 5006  # Bokeh's own


def listen(host: str | None, port: int | None) -> socket.socket:
    """On loopback unless a host is given. Port 0 takes any that is free."""
    address, port = _parsed(host), DEFAULT_PORT if port is None else port
    check_span("port", port, 0, 65535)
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        return socket.create_server((str(address), port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise InputError(
            f"The view cannot listen on port {port} of {address}: {cause}. "
            "Choose another with --port, or --port 0 for any free one."
            + " --host must be an address of this computer."
            * (host is not None)
        ) from None


def announce(host: str | None, port: int, token: str) -> None:
    address = _parsed(host)
    name = f"[{address}]" if address.version == 6 else str(address)
    url = f"http://{socket.gethostname() if address.is_unspecified else name}:{port}/?token={token}"
    say(f"The view is at {url}")
    if address.is_loopback:
        say(f"From another computer, first run: ssh -L {port}:{name}:{port} THIS-COMPUTER")
        return
    if address.is_unspecified:
        say("If a phone does not know that name, put this computer's IP address in its place.")
    warn("The view is not encrypted. Whoever has its address can see where people are.")
    if err.is_terminal:  # nobody wants to type a token on a phone
        import segno

        segno.make_qr(url).terminal(sys.stderr, compact=True)


def _parsed(host: str | None) -> IPv4Address | IPv6Address:
    """Names are refused: a computer's own often stands for loopback, which no phone can reach."""
    try:
        return ip_address("127.0.0.1" if host in (None, "localhost") else str(host).strip("[] "))
    except ValueError:
        raise InputError(
            f"--host is {host!r}, but must be an IP address of this computer, without a port. "
            "0.0.0.0 stands for all of them."
        ) from None
