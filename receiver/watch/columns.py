"""The names that a watch list's columns and keys go by."""

import re
import unicodedata
from dataclasses import dataclass

_SPELLINGS = {
    "label": ("label", "name", "station", "callsign"),
    "frequency": ("frequency", "freq", "first"),
    "tolerance": ("tolerance", "tol"),
    "search": ("search", "searchwidth"),
    "level": ("minlevel", "minimumlevel", "minpower", "minimumpower"),
    "cn0": ("mincn0", "minimumcn0"),
    "required": ("required",),
    "last": ("last",),
    "step": ("step",),
}
_FIELDS = {spelling: field for field, names in _SPELLINGS.items() for spelling in names}
_HEADING = re.compile(
    rf"({'|'.join(sorted(_FIELDS, key=len, reverse=True))})(?:in)?(dbfs|dbhz|db|ppm|[kmg]?hz)?",
    re.IGNORECASE,
)
KEYS = (
    "label", "frequency_hz", "tolerance_hz", "tolerance_ppm", "search_hz", "min_level_dbfs",
    "min_cn0_dbhz", "required", "last_hz", "step_hz",
)  # fmt: skip


@dataclass(frozen=True)
class Column:
    field: str
    unit: str
    """As it was typed, because mHz is not MHz. Empty where the heading names none."""
    heading: str


def column_for(heading: str) -> Column | None:
    """Read `frequency_hz`, `Frequency (MHz)` or `TOLERANCE ppm`. None for any other heading."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading))
    if letters.lower() == "ppm":
        return Column("tolerance", "ppm", heading.strip())
    match = _HEADING.fullmatch(letters) if letters.isascii() else None
    return match and Column(_FIELDS[match[1].lower()], match[2] or "", heading.strip())
