"""Opening one USRP, with a master clock that divides to the sample rate."""

from __future__ import annotations

from typing import Any

from radio.devices import check_transport, has_ubx_clock, usrp_for, with_model
from radio.hardware.address import checked_address, has_identity, uhd_arguments
from radio.interface import RadioSettings
from testbed import RadioError, RadioLostError

# What the binding turns UHD's C++ exceptions into.
UHD_ERRORS = (RuntimeError, LookupError, ValueError, OSError)
# UHD's default of 16 holds 1 ms at 30.72 MS/s on two channels, which any hiccup outlasts. With this
# many, of 8 kB each, both directions take a quarter of the 16 MB that Linux allows for USB.
_USB_FRAMES = 256


def connect(uhd: Any, settings: RadioSettings) -> tuple[Any, str]:
    """The open `MultiUSRP`, and the device arguments that opened it."""
    check_transport(settings)
    arguments = _arguments(settings)
    try:
        if not has_identity(arguments) and len(uhd.find(_joined(arguments))) > 1:
            raise RadioError(
                f"Several USRPs match {settings.address}. Add serial= to radio.address."
            )
        usrp = uhd.usrp.MultiUSRP(_joined(arguments))
        # A model takes its clock and its buffers only as it opens, and only then gives its name.
        fitted = _arguments(with_model(settings, usrp.get_mboard_name()))
        if fitted.keys() - arguments.keys() - {"type"}:
            del usrp
            arguments = {key: value for key, value in fitted.items() if key != "type"} | arguments
            usrp = uhd.usrp.MultiUSRP(_joined(arguments))
    except UHD_ERRORS as error:
        raise RadioLostError(
            f"No USRP opens at {settings.address} ({one_line(error)}). Check its power, its cable "
            "and radio.address; `uhd_find_devices` should list it."
        ) from error
    return usrp, _joined(arguments)


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())


def _arguments(settings: RadioSettings) -> dict[str, str]:
    """The address, with what the model implies: its type, its buffers and a fitting clock."""
    arguments, device = uhd_arguments(checked_address(settings)), usrp_for(settings)
    if device.uhd_type is not None and "driver" not in arguments:  # which names a SoapySDR module
        arguments.setdefault("type", device.uhd_type)
    if clock_hz := device.master_clock_for(settings.sample_rate_hz):
        arguments.setdefault("master_clock_rate", f"{clock_hz:.0f}")
    if device.uhd_type == "x300" and settings.lo_hz < 1e9 and has_ubx_clock(settings):
        arguments.setdefault("dboard_clock_rate", "20e6")  # or else a UBX cannot sync its phase
    if device.uhd_type == "b200":
        for key in ("num_recv_frames", "num_send_frames"):
            arguments.setdefault(key, str(_USB_FRAMES))
    return arguments


def _joined(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())
