"""Moved to `testbed._units`."""

from testbed._units import read_quantity

__all__ = ["read_quantity"]
