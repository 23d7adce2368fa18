"""Radios behind one interface: simulated, IIO and USRP."""

from radio.interface import Radio, RadioSettings
from radio.scene import Echo, FrontEnd, Scene

__all__ = ["Echo", "FrontEnd", "Radio", "RadioSettings", "Scene"]
