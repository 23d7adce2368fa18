"""Whether the vendors' libraries are here. With ISAC_REQUIRE_DRIVERS=1, as in CI, they must be."""

import os
from pathlib import Path

import pytest

from radio.iio._library import load_iio, load_multichip_sync
from radio.usrp._library import load_uhd
from testbed import RadioError


def missing(reason):
    if os.environ.get("ISAC_REQUIRE_DRIVERS") == "1":
        pytest.fail(f"ISAC_REQUIRE_DRIVERS is set, but: {reason}", pytrace=False)
    pytest.skip(reason)


def require_iio():
    try:
        load_iio()
        load_multichip_sync()
    except RadioError as error:
        missing(str(error))


def require_uhd():
    try:
        load_uhd()
    except RadioError as error:
        missing(f"`bash .ci/drivers` runs this test. {error}")
    routes = Path("/proc/net/route")
    if not routes.exists() or len(routes.read_text().splitlines()) > 1:
        missing("UHD broadcasts as it opens a device, so this test runs only under `unshare -n`")
