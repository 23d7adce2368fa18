"""What a calibration was measured on, and how well."""

from __future__ import annotations

from dataclasses import dataclass

from testbed._checks import check_choice, check_span

REFERENCES = ("direct", "reflector", "mover")


@dataclass(frozen=True, kw_only=True)
class Reference:
    """`range_m` is the range that the user stated, if any."""

    kind: str = "direct"
    azimuth_deg: float = 0.0
    range_m: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", self.kind.strip().lower())
        check_choice("reference", self.kind, REFERENCES)
        check_span("azimuth_deg", self.azimuth_deg, -90, 90)
        check_span("range_m", self.range_m, 0, 1e5)


@dataclass(frozen=True, kw_only=True)
class Quality:
    """`snr_db` is the weakest channel's, over all the frames used. `phase_std_deg` is the error
    in the phase between two channels, from noise or from the scatter between frames, whichever is
    larger. `echo_db` is how much of the reference looks like other paths, and `ripple_db` the
    gain's largest swing across the band. `warnings` are sentences.
    """

    frames: int
    snr_db: float
    phase_std_deg: float
    echo_db: float
    ripple_db: float
    warnings: tuple[str, ...] = ()
