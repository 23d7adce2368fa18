"""The probe from end to end: open the radio, measure, silence it, and judge."""

from __future__ import annotations

import platform
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import asdict, replace
from importlib import metadata

from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.probing import _coherence, _levels, _transport
from experiments.probing._bench import Bench, Readings
from experiments.probing._result import FAIL, WARN, Check, Probe, plain
from experiments.session import actual_settings, open_radio
from radio import Radio, RadioSettings
from radio.hardware.address import without_addresses
from testbed import InputError, RadioError
from testbed.support.checks import check_span
from testbed.support.files import PathLike

_POLL_S = 0.1  # Windows delivers Ctrl-C only between waits
_USUAL_ADDRESS = re.compile(r" \(addr=[^)]*\)")


def probe(
    experiment: Experiment | PathLike, *, radio: Radio | None = None, seconds: float = 3.0
) -> Probe:
    """Test a bench. This transmits, and does not ask first.

    It listens with TX off, and then comes up from 30 dB below the experiment's power, never past
    that power or past what the receivers can take. The radio is closed on every way out.

    Args:
        experiment: The experiment, or the path of its file.
        radio: An open radio of your own, in place of the experiment's.
        seconds: For how long the phases are watched.

    Returns:
        Each test's verdict, numbers and cure. A radio that fails after it opened is a failed test.
    """
    check_span("seconds", seconds, 0, 3600)
    asked = as_experiment(experiment)
    check_transmits(radio.settings if radio else asked.radio)
    with radio or open_radio(asked) as opened:
        settings = actual_settings(opened)
        # Without any link, so that every frame is the same.
        tables = {name: getattr(asked, name) for name in ("array", "waveform", "estimate", "scene")}
        tuned = Experiment(radio=settings, **tables)
        readings = Readings(experiment=tuned, probed=tuned, versions=_versions(settings))
        _measure(Bench(opened, readings, seconds), opened, readings)
    own = {key: value for key, value in asdict(settings).items() if key != "address"}
    own_grid = {"grid": asked.waveform.grid and repr(asked.waveform.grid)}
    return Probe(
        tuple(_anonymous(check, settings) for check in _checks(readings)),
        readings.versions,
        {"radio": own, "waveform": asdict(asked.waveform) | own_grid},
        readings,
    )


def check_transmits(settings: RadioSettings) -> None:
    if settings.receive_only:
        raise InputError(
            "radio.receive_only is set, but the probe listens to the radio's own transmitter. "
            "Remove it for the probe, and put an antenna on the TX port."
        )


def _measure(bench: Bench, radio: Radio, readings: Readings) -> None:
    """In a thread, so that Ctrl-C silences the radio even while a driver waits for samples."""
    with ThreadPoolExecutor(1, "isac-probe") as pool:
        try:
            measuring = pool.submit(bench.measure)
            while not wait([measuring], _POLL_S).done:
                pass
            measuring.result()
        except RadioError as error:
            readings.failure = str(error)
        finally:
            bench.stop.set()
            radio.close()


def _checks(readings: Readings) -> Iterator[Check]:
    if readings.failure:
        cause, _, cure = readings.failure.partition(". ")
        yield Check("radio", FAIL, cause.removesuffix(".") + ".", cure)
    elif readings.remarks:
        yield Check("radio", WARN, " ".join(readings.remarks))
    yield _levels.noise_floor(readings)
    yield _levels.other_users(readings)
    yield _levels.transmitter(readings)
    yield _levels.receivers(readings)
    yield from _levels.headroom(readings)
    yield from _coherence.between_channels(readings)
    yield _coherence.phase_noise(readings)
    yield _transport.link(readings)
    yield _transport.samples(readings)
    yield _transport.duty_cycle(readings)
    yield _levels.reach(readings)


def _anonymous(check: Check, settings: RadioSettings) -> Check:
    """A driver's message may quote the address, and advice may name a usual one."""

    def scrubbed(text: str) -> str:
        return without_addresses(_USUAL_ADDRESS.sub("", text), settings)

    values = plain(check.values)
    return replace(check, text=scrubbed(check.text), cure=scrubbed(check.cure), values=values)


def _versions(settings: RadioSettings) -> dict[str, str]:
    versions = {"driver": settings.driver}
    for package in ("isac-testbed", "numpy"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions | {"Python": platform.python_version(), "system": platform.system()}
