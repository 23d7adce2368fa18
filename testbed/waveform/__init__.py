"""What is transmitted: the numerology, the sequences and the frame's samples."""

from testbed.waveform._frame import Frame, Waveform
from testbed.waveform._resource_grid import INLINE as INLINE
from testbed.waveform._resource_grid import ResourceGrid as ResourceGrid

__all__ = ["Frame", "Waveform"]
