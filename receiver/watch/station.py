"""One entry of a watch list."""

from pydantic import BaseModel, ConfigDict

DEFAULT_SEARCH_HZ = 1000.0


class Station(BaseModel):
    """A signal to label and to keep an eye on. `rows.stations_from` makes them from users' text."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    label: str
    frequency_hz: float
    tolerance_hz: float | None = None
    search_hz: float = DEFAULT_SEARCH_HZ
    """A reading this near, on either side, is the station's."""
    min_power_dbfs: float | None = None
    min_cn0_dbhz: float | None = None
    required: bool = True
    """Its absence raises an alert."""
