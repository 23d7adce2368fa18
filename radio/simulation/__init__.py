"""The simulated radio: a scene, the paths through it, and a front end's impairments."""

from radio.simulation._radio import SimulatedRadio
from radio.simulation.bodies import Car, Drone, Person
from radio.simulation.impairments import Bursts, Deafness, GainStep, Impairments, Skew, Tone
from radio.simulation.room import Obstacle, Panel, Room
from radio.simulation.scene import Echo, FrontEnd, Scene
from radio.simulation.surroundings import Antennas, Reflector
from radio.simulation.user import User

__all__ = [
    "Antennas",
    "Bursts",
    "Car",
    "Deafness",
    "Drone",
    "Echo",
    "FrontEnd",
    "GainStep",
    "Impairments",
    "Obstacle",
    "Panel",
    "Person",
    "Reflector",
    "Room",
    "Scene",
    "SimulatedRadio",
    "Skew",
    "Tone",
    "User",
]
