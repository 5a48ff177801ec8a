"""Sources, the measuring pipeline and sinks. docs/python.md describes this API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError, SubbinError
    from .meter import Meter
    from .reading import Reading
    from .receiver import Receiver
    from .samples import SampleFormat
    from .settings import Settings
    from .sink import Run, Sink
    from .source import Marker, Source, StreamInfo

__all__ = [
    "InputError",
    "Marker",
    "Meter",
    "Reading",
    "Receiver",
    "Run",
    "SampleFormat",
    "Settings",
    "Sink",
    "Source",
    "StreamInfo",
    "SubbinError",
]

_MODULES = {
    "InputError": "errors",
    "Marker": "source",
    "Meter": "meter",
    "Reading": "reading",
    "Receiver": "receiver",
    "Run": "sink",
    "SampleFormat": "samples",
    "Settings": "settings",
    "Sink": "sink",
    "Source": "source",
    "StreamInfo": "source",
    "SubbinError": "errors",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `subbin --help` does not wait for NumPy.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
