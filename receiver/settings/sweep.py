"""Settings of sweeps."""

from .fields import Group, HertzRange, option


class SweepSettings(Group):
    range_hz: HertzRange | None = option(
        None, "range", "LO:HI", "The frequencies to sweep, like 88M:108M."
    )
