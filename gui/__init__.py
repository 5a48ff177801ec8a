"""The desktop app, and a spectrum widget for other Qt programs. docs/app.md describes both."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .spectrum import SpectrumWidget

__all__ = ["SpectrumWidget"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the host program chooses the Qt binding by importing it first.
    if name != "SpectrumWidget":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .spectrum import SpectrumWidget

    return SpectrumWidget
