"""Settings for reading recordings."""

from .fields import Group


class FileSettings(Group):
    pass
