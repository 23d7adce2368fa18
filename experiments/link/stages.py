"""The link's parts in the pipeline, and in a live run."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from experiments.experiment import Experiment
from testbed import Capture, InputError
from testbed.link import LinkFrame, LinkQuality, Sender, UserReceiver, combined
from testbed.link.radar import OnAir, carrying, on_air
from testbed.support.arrays import ComplexArray
from testbed.support.files import PathLike
from testbed.support.text import unreadable

_TWO_CRYSTALS = 45e-6  # of ±20 ppm each, and a little more
_MOST_BYTES = 2**32  # chosen: the file is held in memory, and would take an hour at 10 Mbit/s


def user_receiver(experiment: Experiment, frame: LinkFrame) -> UserReceiver:
    usual = UserReceiver(frame)
    widest_hz = _TWO_CRYSTALS * experiment.radio.carrier_hz
    return replace(usual, max_offset_hz=max(usual.max_offset_hz, widest_hz))


def link_on_air(capture: Capture, experiment: Experiment) -> OnAir | None:
    """What the link sent during this capture, for the radar to demodulate. None without a link."""
    if (pattern := experiment.pattern) is None:
        return None
    return on_air(
        capture,
        pattern,
        user_receiver(experiment, pattern.frame),
        decode_first=experiment.estimate.decode_first,
        inverted_spectrum=experiment.radio.inverted_spectrum,
    )


def link_quality(
    capture: Capture, experiment: Experiment, sent: OnAir | None = None
) -> LinkQuality | None:
    """As the simulated user heard this frame, or else as the radar's own antennas did."""
    if (pattern := experiment.pattern) is None:
        return None
    if capture.user is None and sent is not None and sent.heard is not None:
        return combined(pattern.frame.link.modulation, (each.quality for each in sent.heard))
    samples = (capture.user or capture).samples
    if capture.user is None and experiment.radio.inverted_spectrum:
        samples = samples.conj()
    return user_receiver(experiment, pattern.frame).decode(samples)[1]


def sender_of(experiment: Experiment, send: bytes | PathLike) -> Sender:
    """`send` is a file's bytes, or its path."""
    if (pattern := experiment.pattern) is None:
        raise InputError("Only a link can send a file. Add a [link] table to the experiment.")
    if isinstance(send, bytes | bytearray | memoryview):
        return Sender(pattern.frame, bytes(send))
    try:
        if not Path(send).is_file() and Path(send).exists():
            raise InputError(f"{send} is not a file. To send a folder, pack it into an archive.")
        if Path(send).stat().st_size > _MOST_BYTES:
            raise InputError(
                f"{send} is past the limit of {_MOST_BYTES:,} bytes. Send it in parts."
            )
        data = Path(send).read_bytes()
    except OSError as error:
        raise unreadable(send, error) from None
    return Sender(pattern.frame, data)


def transmit_samples(experiment: Experiment, payload: bytes) -> ComplexArray:
    """As `Experiment.transmit_samples`, for a frame with this payload."""
    assert experiment.pattern is not None
    samples = carrying(experiment.pattern.frame, payload).samples
    return samples.conj() if experiment.radio.inverted_spectrum else samples
