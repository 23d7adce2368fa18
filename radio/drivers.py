"""From settings to an open physical radio."""

from __future__ import annotations

from radio.interface import Radio, RadioSettings
from testbed import InputError

__all__ = ["open_hardware"]


def open_hardware(settings: RadioSettings) -> Radio:
    """Connect to the radio at `settings.address` and tune it. Nothing is transmitted yet."""
    if settings.driver == "sim":
        raise InputError('radio.driver is "sim", which is no hardware. Use SimulatedRadio.')
    if settings.driver == "usrp":
        from radio.usrp import UsrpRadio

        return UsrpRadio(settings)
    from radio.iio import IioRadio

    return IioRadio(settings)
