"""A live run: capturing, recording and processing overlap, each in its own thread."""

from __future__ import annotations

import itertools
import queue
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace

from calibration import Background, Calibration
from experiments._inputs import build_pipeline
from experiments._methods import method_name
from experiments._threads import one_blas_thread, pool_of, thread_count
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.pipeline import Method, Pipeline
from experiments.result import FrameResult
from experiments.run_folder import RunWriter, check_free
from experiments.session import Session
from radio import Radio
from testbed import Capture, IsacError
from testbed._checks import check_count
from testbed._files import PathLike

__all__ = ["run"]

_POLL_S = 0.1  # Windows delivers Ctrl-C only between waits


@dataclass(frozen=True)
class _Taken:
    recorded: Future[None]
    processed: Future[FrameResult]
    duty_cycle: float


def run(
    experiment: Experiment | PathLike,
    *,
    frames: int | None = None,
    out: PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    background: Background | PathLike | None = None,
    method: Method | None = None,
    targets: int | None = None,
    remove_static: bool | None = None,
    group: bool | None = None,
    workers: int | None = None,
    radio: Radio | None = None,
) -> Generator[FrameResult, None, None]:
    """Transmit, and yield each frame's result once the frame is safely in the folder `out`.

    Without `out` nothing is recorded, and without `frames` the run lasts until it is closed. The
    radio opens when the first result is asked for. It closes after the last capture, on an error,
    and when the generator is closed. `background` is a run of the empty room. `method`, `targets`,
    `remove_static` and `group` replace the experiment's. `workers` threads process frames. An
    open `radio` of your own takes the place of the experiment's.

    A slow disk or estimator lengthens the pauses between frames, and never touches one.
    """
    check_count("frames", frames, 1)
    pipeline = build_pipeline(
        as_experiment(experiment),
        calibration,
        background,
        method,
        targets=targets,
        remove_static=remove_static,
        group=group,
    )
    if out is not None:
        check_free(out)
    return _results(pipeline, radio, frames, out, thread_count(workers, pipeline.method))


def _results(
    asked: Pipeline, radio: Radio | None, frames: int | None, out: PathLike | None, threads: int
) -> Generator[FrameResult, None, None]:
    # The session is left first, so that the transmitter does not wait for the disk.
    with (
        one_blas_thread,
        pool_of(1) as disk,
        pool_of(threads) as cores,
        Session(asked.experiment, radio) as session,
    ):
        pipeline = build_pipeline(
            session.experiment, asked.calibration, asked.background, asked.method
        )
        writer = None if out is None else _writer(out, asked, session)

        def hand_on(frame: int, capture: Capture, duty_cycle: float) -> _Taken:
            recorded = disk.submit(lambda: writer.add(frame, capture) if writer else None)
            return _Taken(recorded, cores.submit(pipeline.process, capture, frame), duty_cycle)

        capturer = _Capturer(session, frames, hand_on, threads)
        try:
            while (taken := capturer.next()) is not None:
                taken.recorded.result()
                result = replace(taken.processed.result(), duty_cycle=taken.duty_cycle)
                if writer is not None:
                    writer.log(result.to_json(details=True))
                yield result
        finally:
            capturer.stop()


def _writer(out: PathLike, asked: Pipeline, session: Session) -> RunWriter:
    return RunWriter(
        out,
        asked.experiment,
        session.experiment.radio,
        calibration_json=asked.calibration.to_json() if asked.calibration else None,
        background_json=asked.background.to_json() if asked.background else None,
        method_name=method_name(asked.method) if asked.method else None,
    )


class _Capturer:
    """Takes frames in its own thread, at most `ahead` before the one that is being waited for."""

    def __init__(
        self,
        session: Session,
        frames: int | None,
        hand_on: Callable[[int, Capture, float], _Taken],
        ahead: int,
    ) -> None:
        self._session, self._frames, self._hand_on = session, frames, hand_on
        self._queue: queue.SimpleQueue[_Taken | BaseException | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(ahead)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="isac-capture", daemon=True)
        self._thread.start()

    def next(self) -> _Taken | None:
        """The next frame, or None after the last. An error follows the frames before it."""
        self._room.release()
        while True:
            with suppress(queue.Empty):
                item = self._queue.get(timeout=_POLL_S)
                if isinstance(item, BaseException):
                    raise item
                return item

    def stop(self) -> None:
        self._stopping.set()
        self._room.release()
        try:
            self._session.radio.close()  # also ends a capture that is under way
        finally:
            self._thread.join()

    def _work(self) -> None:
        duration_s, began_s = self._session.experiment.frame.duration_s, time.perf_counter()
        try:
            for frame in itertools.islice(itertools.count(), self._frames):
                self._room.acquire()
                if self._stopping.is_set():
                    return
                capture = self._session.capture()
                duty_cycle = min(1, (frame + 1) * duration_s / (time.perf_counter() - began_s))
                self._queue.put(self._hand_on(frame, capture, duty_cycle))
            self._session.radio.close()
            self._queue.put(None)
        except BaseException as error:
            with suppress(IsacError):  # the first failure is the one to report
                self._session.radio.close()
            self._queue.put(error)
