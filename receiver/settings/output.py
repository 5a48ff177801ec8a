"""Settings that say where readings go."""

from .fields import Group


class OutputSettings(Group):
    pass
