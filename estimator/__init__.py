"""Arrays in, values out: a tone's frequency, amplitude and phase from one block of samples.

docs/method.md has the equations, and docs/python.md describes this API.
"""

from .interpolate import Tone, interpolate, offset_from_ratio
from .refine import RefinedTone, refine
from .selectivity import selectivity, selectivity_factors
from .window import window

__all__ = [
    "RefinedTone",
    "Tone",
    "interpolate",
    "offset_from_ratio",
    "refine",
    "selectivity",
    "selectivity_factors",
    "window",
]
