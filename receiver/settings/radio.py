"""Settings of live radios."""

from .fields import Group


class RadioSettings(Group):
    pass
