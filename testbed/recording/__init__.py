"""Raw samples as SigMF: one file pair for each capture of a run, and other tools' recordings."""

from testbed.recording._capture_file import read_capture, write_capture
from testbed.recording._foreign import Recording, open_recording

__all__ = ["Recording", "open_recording", "read_capture", "write_capture"]
