"""Importing the vendor's libraries, each of which fails in its own obscure way."""

from __future__ import annotations

from importlib import import_module, metadata
from typing import Any

from testbed import RadioError

_INSTALL = "Run: pip install 'isac-testbed[iio]'"


def load_iio() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        binding = metadata.version("pylibiio")
    except metadata.PackageNotFoundError:
        binding = "0"  # a distribution's own binding may carry no metadata
    if not binding.startswith("0"):
        raise RadioError(
            f"pylibiio is {binding}, but this driver needs the 0.x that matches the libiio of "
            "distributions. Run: pip install 'pylibiio<1'"
        )
    try:
        return import_module("iio"), import_module("adi")
    except ImportError as error:
        raise RadioError(f"pyadi-iio is not installed ({error}). {_INSTALL}") from error
    except (AttributeError, OSError, TypeError) as error:
        raise RadioError(
            "The libiio 0.x system library is missing, or does not match pylibiio. On Debian or "
            "Ubuntu run: sudo apt install libiio0. Elsewhere use Analog Devices' libiio 0.25 "
            "installer."
        ) from error


def load_multichip_sync() -> Any:
    """pyadi-iio skips the sync in silence without this, and the chips' samples then misalign."""
    why = "Using both chips of an FMComms5 needs multichip sync"
    try:
        return import_module("ad9361").fmcomms5_multichip_sync
    except ImportError as error:
        raise RadioError(f"{why}, but pylibad9361 is not installed. {_INSTALL}") from error
    except (AttributeError, OSError, TypeError) as error:
        raise RadioError(
            f"{why}, but the libad9361 system library is missing. "
            "On Debian or Ubuntu run: sudo apt install libad9361-0"
        ) from error
