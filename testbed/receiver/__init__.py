"""From raw samples to a cube: find the frame, demodulate it, and say what is wrong with it."""

from testbed.receiver._receiver import Receiver
from testbed.receiver._reception import Reception
from testbed.receiver._sync.offset import LEAKAGE_SNR as LEAKAGE_SNR
from testbed.receiver._sync.offset import STILL_HZ as STILL_HZ

__all__ = ["Receiver", "Reception"]
