"""Addresses name one device. Forms that would make a library go looking are refused."""

from __future__ import annotations

import re

from radio.interface import RadioSettings
from testbed import InputError

_IIO_URI = re.compile(r"ip:[\w\[:][\w.:%\[\]-]*|usb:\d+\.\d+(\.\d+)?|serial:\S+|local:", re.ASCII)
_NO_HOST = re.compile(r"ip::\d*")
_UHD_IDENTITY = re.compile(r"(addr|mgmt_addr|serial|name|resource|driver)\d*")
_ANY_ADDRESS = re.compile(
    r"\b(?:tcp://|ip:|usb:|serial:|(?:mgmt_addr|addr|serial)\d*=)[\w.:%/\[\]-]*[\w\]]"
    r"|(?<![\d.])\d{1,3}(\.\d{1,3}){3}(?!\d)"
)
_EXAMPLES = {
    "iio": 'a libiio URI such as "ip:192.168.2.1" or "usb:1.4.5" (`iio_info -s` lists them)',
    "uhd": 'UHD device arguments such as "addr=192.168.40.2" or "serial=31A2B3C" '
    "(`uhd_find_devices` lists them)",
}


def checked_address(settings: RadioSettings) -> str:
    address = (settings.address or "").strip()
    is_usrp = settings.capabilities.library == "uhd"
    example = _EXAMPLES["uhd" if is_usrp else "iio"]
    if not address:
        raise InputError(f"radio.address is empty, and is never guessed. Set it to {example}.")
    if not (address.isascii() and (_names_a_usrp if is_usrp else _names_a_board)(address)):
        raise InputError(
            f"radio.address is {address!r}, which does not name one device. Set it to {example}."
        )
    return address


def uhd_arguments(address: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in address.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def has_identity(arguments: dict[str, str]) -> bool:
    return any(_UHD_IDENTITY.fullmatch(key) and value for key, value in arguments.items())


def identities(settings: RadioSettings) -> list[str]:
    """The address, and each part of it that would tell which device this is."""
    address = (settings.address or "").strip()
    parts = [value for key, value in uhd_arguments(address).items() if _UHD_IDENTITY.search(key)]
    return [text for text in (address, address.partition(":")[2], *parts) if text]


def without_addresses(text: str, settings: RadioSettings) -> str:
    """Text to pass on. A driver's message may quote the address, and a note any other."""
    for secret in identities(settings):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "ADDRESS", text)
    return _ANY_ADDRESS.sub("ADDRESS", text)


def _names_a_board(address: str) -> bool:
    return bool(_IIO_URI.fullmatch(address)) and not _NO_HOST.fullmatch(address)


def _names_a_usrp(address: str) -> bool:
    # A B210 is on this computer's own USB, where the driver insists that it is the only one.
    arguments = uhd_arguments(address)
    return has_identity(arguments) or arguments.get("type") == "b200"
