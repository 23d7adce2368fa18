"""A stand-in for an IIO board, which the real driver and the vendor's libraries can talk to."""

from radio.emulation._server import EmulatedBoard

__all__ = ["EmulatedBoard"]
