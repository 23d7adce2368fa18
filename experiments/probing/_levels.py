"""Verdicts on levels: noise, other users, the frame on each channel, headroom and reach."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from experiments.checking import person_range_m
from experiments.probing._band import decibels
from experiments.probing._bench import Readings
from experiments.probing._channels import (
    DEAF_DB,
    clipping,
    leakage_dbfs,
    leakages,
    listed,
    named,
    shortfall_db,
    working_channels,
)
from experiments.probing._result import FAIL, OK, SKIP, WARN, Check

# All chosen by us.
_UNEVEN_DB = 8.0  # between channels: more than the spread of gains on a healthy board
_BUSY_SHARE = 0.01
_WEAK_DB = 10.0  # of leakage over the noise, below which a single symbol no longer shows a slip
_TARGET_PEAK_DBFS = -10.0  # for the peak: room for a person who walks up to the antennas
_LEAST_HEADROOM_DB = 3.0
_LEAST_GAIN_CHANGE_DB = 3.0  # a smaller change of gain is not advised
_OVER_QUANTISATION_DB = 10.0  # noise this far over the converter's own loses 0.4 dB to it
_LEAST_ATTENUATION_DB = 10.0  # `isac check` warns below it
_NEAR_M = 3.0  # a reach that does not cross a small room


def noise_floor(readings: Readings) -> Check:
    if readings.band is None:
        return Check("noise floor", SKIP, "No whole capture arrived with TX off.")
    noise = readings.band.noise_dbfs
    text, values = f"{listed(noise, 1)} dBFS with TX off.", {"noise_dbfs": noise}
    if np.ptp(noise) > _UNEVEN_DB:
        odd = [int(np.abs(noise - np.median(noise) - 1e-6).argmax())]
        cure = "Swap two antennas with their cables. If the difference stays, it is in the radio."
        text += f" That of {named(readings, odd)} is {np.ptp(noise):.0f} dB from another's."
        return Check("noise floor", WARN, text, cure, values)
    return Check("noise floor", OK, text, values=values)


def other_users(readings: Readings) -> Check:
    band = readings.band
    if band is None:
        return Check("other users", SKIP, "No whole capture arrived with TX off.")
    found = []
    if band.busy_share >= _BUSY_SHARE:
        found.append(
            f"Bursts fill {band.busy_share:.0%} of the time, up to {band.burst_db:.0f} dB over "
            "the noise."
        )
    if band.tones_hz:
        places = listed(np.array(band.tones_hz[:4]) / 1e6, 2, "+")
        found.append(
            f"Steady signals stand at {places} MHz from the carrier, up to {band.tone_db:.0f} dB "
            "over the noise."
        )
    values = {"busy_share": band.busy_share, "tones_hz": band.tones_hz}
    if not found:
        text = f"The band was free for {1 - band.busy_share:.1%} of {band.listened_s:.2g} s."
        return Check("other users", OK, text, values=values)
    cure = "Move radio.carrier_hz to a quieter channel, or switch the other transmitter off."
    return Check("other users", WARN, " ".join(found), cure, values)


def transmitter(readings: Readings) -> Check:
    whole = [taken for taken in readings.frames if not taken.lost]
    heard, levels = len(leakages(readings)), leakage_dbfs(readings)
    if not whole:
        return Check("transmitter", SKIP, "No whole frame arrived.")
    if not heard and readings.is_mirrored:
        text = "The frame arrives with its spectrum mirrored."
        return Check("transmitter", FAIL, text, "Change radio.inverted_spectrum.")
    if heard < len(whole):
        when = f" in {len(whole) - heard} of {len(whole)} captures" if heard else ""
        return Check(
            "transmitter",
            FAIL,
            f"TX is silent: the frame is not heard on any channel{when}.",
            f"Check that the TX antenna is on the port of TX {readings.experiment.radio.tx_channel}"
            " and near the array, and that any amplifier or converter has power. Then lower "
            "radio.tx_attenuation_db by 10.",
        )
    text, status, cure = f"The leakage is {listed(levels, 1)} dBFS", OK, ""
    values = {"leakage_dbfs": levels}
    if readings.band is not None and working_channels(readings).size:
        frame = readings.probed.frame
        spread_db = 10 * math.log10(frame.bandwidth_hz / frame.sample_rate_hz)
        values["leakage_snr_db"] = levels - readings.band.noise_dbfs - spread_db
        snr_db = float(np.median(values["leakage_snr_db"][working_channels(readings)]))
        text += f", which is {snr_db:.0f} dB over the noise"
        if snr_db < _WEAK_DB:
            status = WARN
            cure = (
                "That is little to mark range zero with. Check the TX antenna, stand it nearer to "
                "the array, or lower radio.tx_attenuation_db."
            )
    return Check("transmitter", status, f"{text}.", cure, values)


def receivers(readings: Readings) -> Check:
    if not working_channels(readings).size:
        return Check("receivers", SKIP, "There is no frame to compare them by.")
    short_db = shortfall_db(readings)
    values = {"below_best_db": short_db.clip(0)}
    cure = (
        "Check its antenna, its cable and that it is on the right port. Swap it with a good one to "
        "see whether the fault follows, or leave it out of radio.rx_channels."
    )
    for status, least_db, word in ((FAIL, DEAF_DB, "deaf"), (WARN, _UNEVEN_DB, "weak")):
        found = [
            f"{named(readings, [row])} is {word}: it "
            + (
                f"hears the frame {short_db[row]:.0f} dB below the best"
                if np.isfinite(short_db[row])
                else "does not hear the frame"
            )
            for row in np.flatnonzero(short_db >= least_db).tolist()
        ]
        if found:
            return Check("receivers", status, f"RX {'; '.join(found)}.", cure, values)
    within = f", within {short_db.max():.1f} dB" if short_db.size > 1 else ""
    return Check("receivers", OK, f"Every channel hears the frame{within}.", values=values)


def headroom(readings: Readings) -> Iterator[Check]:
    """The headroom, and the gains that follow from it."""
    if readings.peaks is None:
        return
    settings, peaks_dbfs = readings.experiment.radio, decibels(readings.peaks**2)
    room_db, clipped = -float(peaks_dbfs.max()), clipping(readings)
    gain_db, attenuation_db = _advised_gains(readings, room_db)
    keys = f"radio.rx_gain_db = {gain_db:g} and radio.tx_attenuation_db = {attenuation_db:g}"
    values = {"peak_dbfs": peaks_dbfs, "headroom_db": room_db}
    text = f"Peaks reach {listed(peaks_dbfs, 1, '+')} dBFS"
    if readings.backoff_db:
        text = (
            f"Peaks would reach {listed(peaks_dbfs, 1, '+')} dBFS, so the probe stayed "
            f"{readings.backoff_db:g} dB below your gains"
        )
    cure = f"Set {keys}, or move the TX antenna away. A cable from TX to RX needs an attenuator."
    if clipped.size:
        text = f"The converter clips on {named(readings, clipped)}. {text}."
        yield Check("headroom", FAIL, text, cure, values)
    else:
        is_tight = room_db < _LEAST_HEADROOM_DB
        text += f", which leaves {room_db:.0f} dB."
        yield Check("headroom", WARN if is_tight else OK, text, cure * is_tight, values)
    if not (working_channels(readings).size or clipped.size):
        yield Check("gains", SKIP, "There is no frame to set them by.")
        return
    is_kept = (gain_db, attenuation_db) == (settings.rx_gain_db, settings.tx_attenuation_db)
    text = (
        f"Keep {keys}."
        if is_kept
        else f"Best are {keys}, for peaks nearer {_TARGET_PEAK_DBFS:g} dBFS."
    )
    if attenuation_db < settings.tx_attenuation_db:
        text += " Raise the power only as far as you may."
    yield Check(
        "gains", OK, text, values={"rx_gain_db": gain_db, "tx_attenuation_db": attenuation_db}
    )


def _advised_gains(readings: Readings, room_db: float) -> tuple[float, float]:
    """The most TX power that fits, at the least gain that lifts the noise over the converter's."""
    settings = readings.experiment.radio
    gain_db, attenuation_db = settings.rx_gain_db, settings.tx_attenuation_db
    (least_db, most_db), (_, deepest_db) = readings.spans
    slack_db, lift_db = room_db + _TARGET_PEAK_DBFS, 0.0
    if readings.band is not None and readings.bits:
        # No radio here resolves more than 14 bits, whatever the width of its words.
        bits = 12 if settings.wire_format == "sc12" else min(readings.bits, 14)
        quantisation_dbfs = 10 * math.log10(4.0 ** (1 - bits) / 6)
        lift_db = (
            quantisation_dbfs + _OVER_QUANTISATION_DB - float(np.median(readings.band.noise_dbfs))
        )
    if abs(slack_db) < _LEAST_GAIN_CHANGE_DB and lift_db < _LEAST_GAIN_CHANGE_DB:
        return gain_db, attenuation_db
    # Lower gain raises the noise figure, so it is advised only if the peaks are too high.
    change_db = max(lift_db, min(slack_db, 0))
    # Other users' peaks limit the gain, since TX attenuation does not lower them.
    change_db = min(change_db, 2 * _TARGET_PEAK_DBFS - readings.quiet_peak_dbfs)
    new_gain_db = float(np.clip(round(gain_db + change_db), least_db, most_db))
    wanted_db = round(attenuation_db - slack_db + new_gain_db - gain_db)
    new_db = float(np.clip(wanted_db, min(attenuation_db, _LEAST_ATTENUATION_DB), deepest_db))
    return max(least_db, new_gain_db - math.ceil(max(0, wanted_db - new_db))), new_db


def reach(readings: Readings) -> Check:
    rows, band = working_channels(readings), readings.band
    if not rows.size or band is None or clipping(readings).size:
        return Check("reach", SKIP, "It needs a frame that is heard, within the converter's range.")
    frame = readings.probed.frame
    level_dbfs = float(np.median(leakage_dbfs(readings)[rows]))
    quiet_dbfs = noise_dbfs = float(np.median(band.noise_dbfs[rows]))
    snrs_db = [taken.cube_snr_db for taken in readings.frames if math.isfinite(taken.cube_snr_db)]
    if snrs_db:
        gain = frame.waveform.average * frame.sample_rate_hz / frame.bandwidth_hz
        busy_dbfs = level_dbfs - float(np.median(snrs_db)) + 10 * math.log10(gain)
        noise_dbfs = max(quiet_dbfs, busy_dbfs)
    range_m = person_range_m(readings.experiment, noise_dbfs=noise_dbfs, leakage_dbfs=level_dbfs)
    text = f"A walking person should be seen to about {float(f'{range_m:.2g}'):g} m"
    if noise_dbfs > quiet_dbfs + 1:
        text += f", given noise that is {noise_dbfs - quiet_dbfs:.0f} dB higher with TX on"
    cure = "Take the advised gains, use directional antennas, or raise waveform.average."
    values = {"person_range_m": range_m, "noise_with_tx_dbfs": noise_dbfs}
    is_near = range_m < _NEAR_M
    return Check("reach", WARN if is_near else OK, f"{text}.", cure * is_near, values)
