"""Settings of the watch list."""

from .fields import Group


class WatchSettings(Group):
    pass
