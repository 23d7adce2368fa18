"""The rate of breathing in any recording."""

from __future__ import annotations

from collections.abc import Iterator

from experiments._parallel.threads import one_blas_thread, thread_count, threaded_map
from experiments.playback import Playback, is_cube_file
from testbed import Cube, Flag, InputError
from testbed.cubefile import read_cube_file
from testbed.objects import Detections
from testbed.objects.breathing import Breathing, breathing_in_cube, breathing_in_frames
from testbed.support.files import PathLike

_UNUSABLE = frozenset({Flag.OVERFLOW, Flag.NO_SYNC, Flag.DAMAGED})


def breathing(path: PathLike, *, experiment: PathLike | None = None) -> Breathing:
    """Find the strongest breathing in a recording. It needs no place and no calibration.

    Args:
        path: A run's folder, a long cube file at any packet rate, or whatever `Playback` opens.
        experiment: As for `Playback`.

    Returns:
        The rate over the whole recording, which is NaN where no breathing is evident.
    """
    if is_cube_file(path):
        with one_blas_thread:
            return breathing_in_cube(read_cube_file(path, as_log=True, for_speeds=False).cube)
    playback = Playback(path, experiment=experiment)
    if playback.kept != "results":  # only the cubes are wanted, and detecting costs the least
        has_doppler = playback.grid.shape[2] >= 8
        playback = Playback(path, experiment=experiment, method="ml", objects=has_doppler)
    elif not playback.experiment.estimate.objects:
        raise InputError(
            f"{path} holds only targets, which show no breathing. "
            "Record with --objects, or with --keep cubes."
        )
    return breathing_in_frames(_frames(playback))


def _frames(playback: Playback) -> Iterator[tuple[float, Cube | Detections]]:
    threads = thread_count(None, None)
    for result in threaded_map(playback.__getitem__, range(len(playback)), threads):
        frame = result.cube or result.detections
        if frame is not None and _UNUSABLE.isdisjoint(result.flags):
            yield result.time_s, frame
