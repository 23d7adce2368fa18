"""Radios behind one interface: simulated, IIO and USRP."""

from radio.interface import Radio, RadioSettings
from radio.scene import Echo, FrontEnd, Scene
from radio.simulated import SimulatedRadio

__all__ = ["Echo", "FrontEnd", "Radio", "RadioSettings", "Scene", "SimulatedRadio"]
