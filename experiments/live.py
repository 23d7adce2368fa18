"""A live run: capturing, recording and processing overlap, each in its own thread."""

from __future__ import annotations

import itertools
import logging
import math
import queue
import threading
import time
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

from calibration import Background, Calibration
from experiments._inputs import build_pipeline
from experiments._parallel.threads import one_blas_thread, thread_count
from experiments._reconnect import Captures
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.link.stages import sender_of
from experiments.pipeline import Method, Pipeline
from experiments.result import FrameResult
from experiments.run_folder import KEEPS, WRITERS, RunWriter, check_free, claim_run, frame_bytes
from experiments.session import Session
from experiments.tracks import OwnTracker, ordered_stage
from radio import Radio
from testbed import Capture, InputError, IsacError
from testbed.link import Sender
from testbed.support.checks import check_choice, check_count
from testbed.support.disk import nearly_full, room_bytes
from testbed.support.files import PathLike

__all__ = ["run"]

_POLL_S = 0.1  # Windows delivers Ctrl-C only between waits
_log = logging.getLogger(__name__)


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
    objects: bool | None = None,
    send: bytes | PathLike | None = None,
    detector: Method | None = None,
    tracker: OwnTracker = None,
    keep: str = "samples",
) -> Generator[FrameResult, None, None]:
    """Transmit, and yield each frame's result once the frame is safely in the folder `out`.

    The radio opens when the first result is asked for. It closes after the last capture, on an
    error, and when the generator is closed. A slow disk or estimator lengthens the pauses between
    frames, and never touches one.

    Args:
        experiment: An experiment, or the path of its file.
        frames: How many to take. None goes on until the generator is closed or the disk is nearly
            full, and waits for a radio that drops out.
        out: The new run's folder. None records nothing.
        calibration: A calibration, or the path of its file.
        background: The empty room, or the path of a run of it.
        method: Replaces `estimate.method`, by a name or by a function of a cube.
        targets: Replaces `estimate.targets`.
        remove_static: Replaces `estimate.remove_static`.
        group: Replaces `estimate.group`.
        workers: How many threads process frames.
        radio: An open radio of your own, in the place of the experiment's.
        objects: Replaces `estimate.objects`.
        send: A file for the link to carry, as its bytes or its path. It starts over at its end.
        detector, tracker: Your own, or its name as `module:name`. Either turns objects on.
        keep: What the folder holds of each frame: `"samples"`, `"cubes"` or `"results"`.

    Returns:
        A generator of the frames' results, in order.
    """
    check_count("frames", frames, 1)
    check_choice("keep", keep, KEEPS)
    pipeline = build_pipeline(
        as_experiment(experiment),
        calibration,
        background,
        method,
        targets=targets,
        remove_static=remove_static,
        group=group,
        objects=objects,
        detector=detector,
        tracker=tracker,
    )
    if pipeline.experiment.stations:
        raise InputError("The experiment is a site. `experiments.site` fuses and records those.")
    sender = None if send is None else sender_of(pipeline.experiment, send)
    if sender and frames and frames < sender.frames:
        warnings.warn(
            f"The file takes {sender.frames:,} frames, so {frames:,} will not carry all of it.",
            stacklevel=2,
        )
    if out is not None:
        check_free(out)
        claim_run(out, pipeline.experiment, keep, frames, len(sender.data) if sender else 0)
    threads = thread_count(workers, pipeline.method or pipeline.detector)
    return _results(pipeline, radio, frames, out, threads, sender, keep)


def _results(
    asked: Pipeline,
    radio: Radio | None,
    frames: int | None,
    out: PathLike | None,
    threads: int,
    sender: Sender | None,
    keep: str,
) -> Generator[FrameResult, None, None]:
    follow = ordered_stage(asked.experiment, asked.tracker)  # a bad tracker fails before sending
    with one_blas_thread, Session(asked.experiment, radio) as session:
        pipeline = build_pipeline(
            session.experiment,
            asked.calibration,
            asked.background,
            asked.method,
            detector=asked.detector,
        )
        writer = None if out is None else _writer(out, asked, session, sender, keep)
        disk, cores = ThreadPoolExecutor(WRITERS, "isac"), ThreadPoolExecutor(threads, "isac")
        in_hand: dict[int, _Taken] = {}
        reopens = frames is None and radio is None
        captures = Captures(session, sender, asked.experiment if reopens else None)
        # A frame more for each writer keeps the radio going while finished ones wait for the disk.
        ahead = threads if writer is None else threads + WRITERS
        each_bytes = frame_bytes(session.experiment, keep)

        def look_at_disk(finished: int) -> float:
            """How many frames fit in all. The capturing thread must not wait to ask."""
            if writer is None:
                return math.inf
            written = [keep == "samples" and t.recorded.done() for t in list(in_hand.values())]
            return finished + sum(written) + room_bytes(writer.folder) / each_bytes

        def take(frame: int) -> Capture:
            if frame + 1 > fitting:
                raise nearly_full(out or "", f"The {frame:,} frames so far are kept.")
            return captures.take(frame)

        def hand_on(frame: int, capture: Capture, duty_cycle: float) -> _Taken:
            recorded = disk.submit(lambda: writer.add(frame, capture) if writer else None)
            processed = cores.submit(pipeline.process, capture, frame)
            in_hand[frame] = _Taken(recorded, processed, duty_cycle)
            return in_hand[frame]

        fitting = look_at_disk(0)
        capturer = _Capturer(captures, frames, take, hand_on, ahead)
        try:
            while (taken := capturer.next()) is not None:
                taken.recorded.result()
                result = follow(replace(taken.processed.result(), duty_cycle=taken.duty_cycle))
                del in_hand[result.frame]
                if writer is not None:
                    writer.add_result(result)
                fitting = look_at_disk(result.frame + 1)
                yield result
        finally:
            _wind_down(capturer, (disk, cores), in_hand)


def _wind_down(
    capturer: _Capturer, pools: tuple[ThreadPoolExecutor, ...], in_hand: dict[int, _Taken]
) -> None:
    """The transmitter waits for nothing. Work that has begun is finished, unless interrupted."""
    try:
        capturer.silence()
    finally:
        for pool in pools:
            pool.shutdown(wait=False, cancel_futures=True)
        busy = [
            f"{task} frame {frame}"
            for frame, taken in list(in_hand.items())
            for task, work in (("recording", taken.recorded), ("estimating", taken.processed))
            if work.running()
        ]
        if capturer.is_silent:
            tasks = ", ".join(busy) or "the capture" * capturer.is_alive()
            _log.info("The transmitter is off.%s", f" Finishing {tasks}." if tasks else "")
        capturer.join()
        for pool in pools:
            pool.shutdown()


def _writer(
    out: PathLike, asked: Pipeline, session: Session, sender: Sender | None, keep: str
) -> RunWriter:
    return RunWriter(
        out,
        asked.experiment,
        session.experiment.radio,
        calibration_json=asked.calibration.to_json() if asked.calibration else None,
        background_json=asked.background.to_json() if asked.background else None,
        own_parts=asked.own_parts,
        sent=sender.data if sender else None,
        keep=keep,
    )


class _Capturer(threading.Thread):
    """Takes frames in its own thread, at most `ahead` before the one that is being waited for."""

    def __init__(
        self,
        captures: Captures,
        frames: int | None,
        take: Callable[[int], Capture],
        hand_on: Callable[[int, Capture, float], _Taken],
        ahead: int,
    ) -> None:
        super().__init__(name="isac-capture", daemon=True)
        self._captures, self._frames, self._take, self._hand_on = captures, frames, take, hand_on
        self.is_silent = False
        self._queue: queue.SimpleQueue[_Taken | BaseException | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(ahead)
        self._stopping = threading.Event()
        self.start()

    def next(self) -> _Taken | None:
        """The next frame, or None after the last. An error follows the frames before it."""
        self._room.release()
        while True:
            with suppress(queue.Empty):
                item = self._queue.get(timeout=_POLL_S)
                if isinstance(item, BaseException):
                    raise item
                return item

    def silence(self) -> None:
        self._stopping.set()
        self._room.release()
        self._captures.close()
        self.is_silent = not self._captures.is_lost

    def run(self) -> None:
        duration_s, began_s = self._captures.experiment.frame.duration_s, time.perf_counter()
        try:
            for frame in itertools.islice(itertools.count(), self._frames):
                self._room.acquire()
                if self._stopping.is_set():
                    return
                capture = self._take(frame)
                duty_cycle = min(1, (frame + 1) * duration_s / (time.perf_counter() - began_s))
                self._queue.put(self._hand_on(frame, capture, duty_cycle))
            self._captures.close()
            self._queue.put(None)
        except BaseException as error:
            with suppress(IsacError):  # the first failure is the one to report
                self._captures.close()
            self._queue.put(error)
