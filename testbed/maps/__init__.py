"""Pictures of a cube: its power over range, velocity and azimuth, and its micro-Doppler."""

from testbed.maps._doppler import brightest_point as brightest_point
from testbed.maps._doppler import column_times as column_times
from testbed.maps._doppler import frame_profiles as frame_profiles
from testbed.maps._doppler import levels_over_time as levels_over_time
from testbed.maps._doppler import micro_doppler, object_profiles, velocity_axis, velocity_profile
from testbed.maps._doppler import picture_columns as picture_columns
from testbed.maps._doppler import spread_times as spread_times
from testbed.maps._maps import Maps, compute_maps, reach

__all__ = [
    "Maps",
    "compute_maps",
    "micro_doppler",
    "object_profiles",
    "reach",
    "velocity_axis",
    "velocity_profile",
]
