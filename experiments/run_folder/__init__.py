"""A run's folder: each frame's samples, cube or result, beside all that replay needs."""

from experiments.run_folder._archive import archive_run
from experiments.run_folder._cubes import save_frame as save_frame
from experiments.run_folder._layout import CUBES as CUBES
from experiments.run_folder._layout import CUBES_RUN as CUBES_RUN
from experiments.run_folder._layout import GRID as GRID
from experiments.run_folder._layout import KEEPS as KEEPS
from experiments.run_folder._layout import TRUTH as TRUTH
from experiments.run_folder._layout import WRITERS as WRITERS
from experiments.run_folder._layout import find_run
from experiments.run_folder._reader import RunReader
from experiments.run_folder._reader import needs as needs
from experiments.run_folder._size import LINE_BYTES as LINE_BYTES
from experiments.run_folder._size import claim_run as claim_run
from experiments.run_folder._size import cube_bytes as cube_bytes
from experiments.run_folder._size import frame_bytes as frame_bytes
from experiments.run_folder._size import sample_bytes as sample_bytes
from experiments.run_folder._writer import RunWriter, check_free

__all__ = ["RunReader", "RunWriter", "archive_run", "check_free", "find_run"]
