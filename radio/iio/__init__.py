"""Pluto, AD9361 boards and FMComms5, through pyadi-iio."""

from radio.iio._radio import IioRadio

__all__ = ["IioRadio"]
