"""Examines the band analyzer against simulated signals with known truth and formula bounds.

>>> for result in examine("pair", rate_hz=48e3, trials=3):
...     assert result.verdict != "FAIL", result.explain()
"""

from .catalogue import CASES, examine

__all__ = ["CASES", "examine"]
