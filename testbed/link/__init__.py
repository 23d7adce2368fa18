"""A 5G NR downlink on the frames that a radar senses with, and the receiver of its user."""

from testbed.link._causes import band_offset_hz as band_offset_hz
from testbed.link._frame import LinkFrame
from testbed.link._pattern import Pattern
from testbed.link._pieces import HEADER_BYTES as HEADER_BYTES
from testbed.link._pieces import ReceivedFile, Sender, files_in
from testbed.link._quality import LinkQuality
from testbed.link._quality import combined as combined
from testbed.link._settings import SIGNALS as SIGNALS
from testbed.link._settings import CsiRs, Link, Prs
from testbed.link._transport import constellation
from testbed.link._user import Stretch as Stretch
from testbed.link._user import UserReceiver

__all__ = [
    "CsiRs",
    "Link",
    "LinkFrame",
    "LinkQuality",
    "Pattern",
    "Prs",
    "ReceivedFile",
    "Sender",
    "UserReceiver",
    "constellation",
    "files_in",
]
