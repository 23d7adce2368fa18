"""Opening one USRP, with a master clock that divides to the sample rate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from radio._address import checked_address, has_identity, uhd_arguments
from radio.devices import usrp_for, usrp_model
from radio.interface import RadioSettings
from testbed import RadioError

# What the binding turns UHD's C++ exceptions into.
UHD_ERRORS = (RuntimeError, LookupError, ValueError, OSError)


def connect(uhd: Any, settings: RadioSettings) -> Any:
    arguments = _arguments(settings)
    try:
        if not has_identity(arguments) and len(uhd.find(_joined(arguments))) > 1:
            raise RadioError(
                f"Several USRPs match {settings.address}. Add serial= to radio.address."
            )
        usrp = uhd.usrp.MultiUSRP(_joined(arguments))
        # Most models take their clock only as they open, and only then do they give their name.
        model = settings.model or usrp_model(usrp.get_mboard_name())
        clock = _arguments(replace(settings, model=model)).get("master_clock_rate")
        if clock and "master_clock_rate" not in arguments:
            del usrp
            usrp = uhd.usrp.MultiUSRP(_joined({**arguments, "master_clock_rate": clock}))
    except UHD_ERRORS as error:
        raise RadioError(
            f"No USRP opens at {settings.address} ({one_line(error)}). Check its power, its cable "
            "and radio.address; `uhd_find_devices` should list it."
        ) from error
    return usrp


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())


def _arguments(settings: RadioSettings) -> dict[str, str]:
    """The address, with what the model implies: its type, and a clock that suits the rate."""
    arguments, device = uhd_arguments(checked_address(settings)), usrp_for(settings)
    if device.uhd_type is not None and "driver" not in arguments:  # which names a SoapySDR module
        arguments.setdefault("type", device.uhd_type)
    if clock_hz := device.master_clock_for(settings.sample_rate_hz):
        arguments.setdefault("master_clock_rate", f"{clock_hz:.0f}")
    return arguments


def _joined(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())
