"""From raw samples to a cube: find the frame, demodulate it, and say what is wrong with it."""

from testbed.receiver._receiver import Receiver
from testbed.receiver._reception import Reception
from testbed.receiver._sync.offset import LEAKAGE_SNR as LEAKAGE_SNR

__all__ = ["Receiver", "Reception"]
