"""Colours and labels that every picture shares. Shapes differ too, so that grey is enough."""

AZIMUTH = "Azimuth (°)"
RANGE = "Range (m)"
VELOCITY = "Velocity, approaching (m/s)"
TIME = "Time (s)"
ACROSS = "Along the array (m)"
AHEAD = "Along broadside (m)"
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


def track_colour(track_id: int | None) -> str:
    if track_id is None:
        return UNTRACKED_COLOUR
    return TRACK_COLOURS[(track_id - 1) % len(TRACK_COLOURS)]


def track_marker(track_id: int | None) -> str:
    return "o" if track_id is None else "os^Dv"[(track_id - 1) % 5]
