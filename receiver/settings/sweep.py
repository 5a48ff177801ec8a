"""Settings of sweeps."""

from .fields import Group


class SweepSettings(Group):
    pass
