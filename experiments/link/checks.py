"""What `isac check` says of a link."""

from __future__ import annotations

from collections.abc import Iterator

from experiments.experiment import Experiment
from testbed import Waveform
from testbed.link import HEADER_BYTES

_NAMES = {"all": "all resource elements", "dmrs": "DM-RS", "prs": "PRS", "csi-rs": "CSI-RS"}


def link_rows(experiment: Experiment, disk_bytes_per_frame: int) -> list[tuple[str, str]]:
    if (pattern := experiment.pattern) is None:
        return []
    frame, link = pattern.frame, pattern.frame.link
    share = pattern.powers.sum(dtype=float) / pattern.powers.size
    room = sum(size - HEADER_BYTES for size in frame.slots.sizes)
    growth = 1 + disk_bytes_per_frame / max(room, 1)
    sensed = _NAMES[pattern.signal] + f", {share:.1%} of the power" * (pattern.signal != "all")
    return [
        (
            "link",
            f"{frame.throughput_bps / 1e6:.3g} Mbit/s: {link.modulation.upper()} at a code rate of "
            f"{link.code_rate:.2f}, {sum(frame.slots.sizes):,} bytes a frame",
        ),
        *[("a sent file", f"takes {growth:,.0f} bytes of disk for each of its own")] * (room > 0),
        ("sensing on", f"{sensed}: a cube of {' x '.join(map(str, experiment.grid.shape))}"),
    ]


def link_warnings(experiment: Experiment) -> Iterator[str]:
    if (pattern := experiment.pattern) is None:
        if experiment.estimate.decode_first:
            yield "estimate.decode_first serves only a link. Add a [link] table, or remove it."
        if experiment.scene.user is not None:
            yield "[scene.user] receives only a link. Add a [link] table, or remove it."
        return
    for key in ("modulation", "c_init"):
        if getattr(experiment.waveform, key) != getattr(Waveform, key):
            yield f"waveform.{key} is not used, since [link] decides the symbols. Remove it."
    if unused := pattern.frame.ofdm_symbols % pattern.span:
        yield (
            f"{_NAMES[pattern.signal]} is averaged over {pattern.span} OFDM symbols, which leaves "
            f"the frame's last {unused} unused. Make waveform.average a multiple of 14."
        )
    prs = pattern.frame.link.prs
    if not pattern.frame.link.phase_compensation or (prs and prs.shrinks_block):
        yield (
            "link.phase_compensation is off or link.prs.shrinks_block is on, so other NR receivers "
            "will not decode this link."
        )
    versions = set(pattern.frame.link.redundancy_versions)
    if versions & {1, 2} and pattern.frame.link.code_rate > 1 / 3:
        yield (
            "link.redundancy_versions has 1 or 2, which at this code rate hold mostly parity. "
            "Without HARQ such a slot may not decode at any SNR."
        )
