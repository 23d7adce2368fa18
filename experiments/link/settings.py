"""What an experiment's `[link]` table implies for its frame and its cube."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

from testbed import InputError, Waveform
from testbed.link import CsiRs, Link, LinkFrame, Pattern, Prs


def with_signal(link: Link | None, sense_on: str) -> Link | None:
    """A reference signal that is to be sensed on is sent, with its defaults if it has no table."""
    if link is None:
        if sense_on != "all":
            raise InputError(
                f'estimate.sense_on is "{sense_on}", but only a link has reference signals. '
                "Add a [link] table."
            )
        return None
    try:
        if sense_on == "prs" and link.prs is None:
            return replace(link, prs=Prs())
        if sense_on == "csi-rs" and link.csi_rs is None:
            return replace(link, csi_rs=CsiRs())
    except InputError as error:
        raise InputError(f"link.{error}") from None
    return link


pattern_of = lru_cache(maxsize=8)(Pattern)


@lru_cache(maxsize=4)
def link_frame(link: Link, waveform: Waveform, rate_hz: float, carrier_hz: float) -> LinkFrame:
    return LinkFrame(replace(waveform, dc="keep"), rate_hz, link, carrier_hz=carrier_hz)


def in_first_format(link: Link) -> Link:
    """The link as it was sent before it had the phase term."""
    prs = link.prs and replace(link.prs, shrinks_block=True)
    return replace(link, phase_compensation=False, max_layers=4, prs=prs)


def as_recorded(table: Mapping[str, Any]) -> Mapping[str, Any]:
    """A stored experiment states every key, so one that lacks these is of the first format."""
    link = table.get("link")
    if not isinstance(link, dict) or "phase_compensation" in link:
        return table
    link = {**link, "phase_compensation": False, "max_layers": 4}
    if isinstance(link.get("prs"), dict):
        link["prs"] = {**link["prs"], "shrinks_block": True}
    return {**table, "link": link}


def check_as_recorded(given: Link | None, recorded: Link | None, where: object) -> None:
    """Refuse a link that was not on the air. It may leave out a reference signal that was."""
    misfit = f"The experiment does not fit the run in {where}:"
    if given is None or recorded is None:
        if given is not recorded:
            has, lacks = ("it", "the run") if given else ("the run", "it")
            raise InputError(f"{misfit} {has} has a [link], but {lacks} has none.")
        return
    if recorded == in_first_format(recorded):
        given = in_first_format(given)
    for field in fields(Link):
        theirs, ours = getattr(given, field.name), getattr(recorded, field.name)
        if theirs is not None and theirs != ours:
            raise InputError(f"{misfit} link.{field.name} is {theirs}, but the run has {ours}.")
