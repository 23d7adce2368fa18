"""From echoes to people and vehicles, followed over frames."""

from testbed.objects._detect import MIN_SYMBOLS as MIN_SYMBOLS
from testbed.objects._detect import detect
from testbed.objects._object import OBJECT_FIELDS as OBJECT_FIELDS
from testbed.objects._object import Detections, TrackedObject
from testbed.objects._settings import Tracking
from testbed.objects._still.channel import guard_of as guard_of
from testbed.objects._tracker import Tracker
from testbed.target import TrueObject

__all__ = [
    "Detections",
    "TrackedObject",
    "Tracker",
    "Tracking",
    "TrueObject",
    "detect",
]
