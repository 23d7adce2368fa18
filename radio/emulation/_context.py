"""The description that a board gives of itself: its devices, channels and attributes.

It holds what pyadi-iio and the driver use, with the values of a board that has just booted.
"""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, tostring

_PROLOGUE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (device)*>
<!ELEMENT device (channel | attribute | debug-attribute | buffer-attribute)*>
<!ELEMENT channel (scan-element?, attribute*)>
<!ELEMENT scan-element EMPTY>
<!ELEMENT attribute EMPTY>
<!ELEMENT debug-attribute EMPTY>
<!ELEMENT buffer-attribute EMPTY>
<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED filename CDATA #IMPLIED value CDATA #IMPLIED>
<!ATTLIST debug-attribute name CDATA #REQUIRED value CDATA #IMPLIED>
<!ATTLIST buffer-attribute name CDATA #REQUIRED value CDATA #IMPLIED>
]>"""
_RATE = {"sampling_frequency": "30720000"}
_FILTERS = {
    **_RATE,
    "sampling_frequency_available": "[2083333 1 61440000]",
    "rf_bandwidth": "18000000",
}
_RECEIVER = {
    "gain_control_mode": "slow_attack",
    "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
    "hardwaregain": "71.000000 dB",
    "hardwaregain_available": "[-3 1 71]",
    "rf_bandwidth_available": "[200000 1 56000000]",
}
_TRANSMITTER = {
    "hardwaregain": "-10.000000 dB",
    "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
    "rf_bandwidth_available": "[200000 1 40000000]",
}
_CHIP = {
    "ensm_mode": "fdd",
    "ensm_mode_available": "sleep wait alert fdd",
    "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
    "multichip_sync": "ERROR",
    "tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 "
    "TXSAMP:30720000",
}
_TONE = {"frequency": "1000000", "raw": "1", "scale": "0.250000"}
_REGISTERS = {"direct_reg_access": "0x0"}


def context_xml(channels: int, lo_hz: tuple[float, float]) -> bytes:
    """A board with 1, 2 or 4 channels each way, whose oscillators span `lo_hz`."""
    root = Element("context", name="network", description="isac emulate")
    _chip(root, "ad9361-phy", min(channels, 2), lo_hz)
    _dac(root, "cf-ad9361-dds-core-lpc", channels, streams=True)
    _core(root, "cf-ad9361-A" if channels == 4 else "cf-ad9361-lpc", "input", channels)
    if channels == 4:
        _chip(root, "ad9361-phy-B", 2, lo_hz)
        _dac(root, "cf-ad9361-dds-core-B", 2, streams=False)
        _device(root, "cf-ad9361-B")
    return (_PROLOGUE + tostring(root, "unicode")).encode()


def _device(root: Element, name: str) -> Element:
    device = SubElement(root, "device", id=f"iio:device{len(root)}", name=name)
    _attributes(device, "debug-attribute", _REGISTERS)
    return device


def _attributes(parent: Element, tag: str, values: dict[str, str]) -> None:
    for name, value in values.items():
        SubElement(parent, tag, name=name, value=value)


def _channel(
    device: Element,
    side: str,
    name: str,
    own: dict[str, str],
    shared: dict[str, str] | None = None,
    scan: dict[str, str] | None = None,
) -> None:
    """Channels of one side keep each of their `shared` attributes in one file."""
    channel = SubElement(device, "channel", id=name, type=side)
    if scan:
        SubElement(channel, "scan-element", scan)
    for owner, values in ((name, own), ("voltage", shared or {})):
        for key, value in values.items():
            file = f"{side.removesuffix('put')}_{owner}_{key}"
            SubElement(channel, "attribute", name=key, filename=file, value=value)


def _chip(root: Element, name: str, ports: int, lo_hz: tuple[float, float]) -> None:
    chip = _device(root, name)
    for port in range(ports):
        _channel(chip, "input", f"voltage{port}", _RECEIVER, _FILTERS)
        _channel(chip, "output", f"voltage{port}", _TRANSMITTER, _FILTERS)
    span = f"[{lo_hz[0]:.0f} 1 {lo_hz[1]:.0f}]"
    for oscillator, boot_hz in (("altvoltage0", "2400000000"), ("altvoltage1", "2450000000")):
        values = {"frequency": boot_hz, "frequency_available": span, "powerdown": "0"}
        _channel(chip, "output", oscillator, values)
    _channel(chip, "input", "out", {"voltage_filter_fir_en": "0"})
    _attributes(chip, "attribute", _CHIP)
    _attributes(chip, "debug-attribute", {"loopback": "0"})


def _core(root: Element, name: str, side: str, channels: int) -> Element:
    core = _device(root, name)
    layout = "le:S12/16>>0" if side == "input" else "le:S16/16>>0"
    for lane in range(2 * channels):
        _channel(core, side, f"voltage{lane}", {}, _RATE, {"index": str(lane), "format": layout})
    _attributes(core, "buffer-attribute", {"length_align_bytes": "16" if channels == 4 else "8"})
    return core


def _dac(root: Element, name: str, channels: int, *, streams: bool) -> None:
    core = _core(root, name, "output", channels) if streams else _device(root, name)
    for tone in range(4 * min(channels, 2)):
        _channel(core, "output", f"altvoltage{tone}", _TONE)
