"""USRPs, through UHD's own Python API."""

from radio.usrp._radio import UsrpRadio

__all__ = ["UsrpRadio"]
