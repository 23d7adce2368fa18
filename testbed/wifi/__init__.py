"""The logs of Wi-Fi cards' channel state information (CSI), as cubes."""

from testbed.wifi._formats import tool_of as tool_of
from testbed.wifi._log import read_log as read_log
