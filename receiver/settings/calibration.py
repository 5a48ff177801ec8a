"""Settings that turn the radio's frequencies into true ones."""

from .fields import Group


class CalibrationSettings(Group):
    pass
