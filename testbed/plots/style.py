"""Colours and labels that every picture shares. Shapes differ too, so that grey is enough."""

import math

AZIMUTH = "Azimuth (°)"
RANGE = "Range (m)"
VELOCITY = "Velocity, approaching (m/s)"
TIME = "Time (s)"
ACROSS = "Along the array (m)"
AHEAD = "Along broadside (m)"
FLOOR = ("x (m)", "y (m)")  # a site's plan belongs to no one array
LABELS = {"azimuth_deg": AZIMUTH, "range_m": RANGE, "velocity_mps": VELOCITY}
MISSING = {
    "azimuth_deg": "One antenna gives no azimuth",
    "range_m": "One subcarrier gives no range",
    "velocity_mps": "One symbol gives no velocity",
}

COLOUR_MAP = "viridis"  # its lightness rises steadily
# Okabe and Ito's palette, with vermilion kept for flags.
TRACK_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000")
FLAG_COLOUR = "#d55e00"
UNTRACKED_COLOUR = "#555555"
GUIDE_COLOUR = "#d5d9de"
WALL_COLOUR = "#66727e"
LINK_COLOUR = "#5d3a9b"  # no track has it
STATUS_COLOURS = {
    "used": "#3d4b58",
    "waiting": "#9aa4ae",
    "late": "#b07d00",
    "early": "#b07d00",
    "flagged": FLAG_COLOUR,
    "moved": "#a03a78",
    "gone": "#b00020",
}
BREATH_REACH = 3.0  # times the trace's RMS; beyond it lie only the spikes that a passer-by leaves
CONSTELLATION_REACH = 1.6  # the corners of 256-QAM lie at 1.15; the rest is for noise
MOST_TORSO_DOTS = 60  # chosen: more would hide the micro-Doppler under them
DEPTH_DB = {"velocity_mps": 50.0, "azimuth_deg": 30.0}  # chosen: an array's sidelobes are high
_CONTRAST_DB = 12.0  # chosen by eye: this far up a scale of 50 dB, viridis has left its purple


def colour_floor_db(usual_db: float, weakest_db: float, noise_db: float = -math.inf) -> float:
    """The bottom of a colour scale: the usual one, or lower if that would hide a target."""
    needed_db = max(weakest_db - _CONTRAST_DB, noise_db) if math.isfinite(weakest_db) else math.inf
    return min(usual_db, needed_db)


def track_colour(track_id: int | None) -> str:
    if track_id is None:
        return UNTRACKED_COLOUR
    return TRACK_COLOURS[(track_id - 1) % len(TRACK_COLOURS)]


def track_marker(track_id: int | None) -> str:
    return "o" if track_id is None else "os^Dv"[(track_id - 1) % 5]
