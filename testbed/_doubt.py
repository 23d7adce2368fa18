"""Which flags set a frame apart from the rest of its run."""

from collections.abc import Iterable

from testbed.capture import Flag


def is_doubtful(flags: Iterable[Flag]) -> bool:
    """True for any flag but `uncalibrated`, which holds for a whole run or for none of it."""
    return any(flag != Flag.UNCALIBRATED for flag in flags)
