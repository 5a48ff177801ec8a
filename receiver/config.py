"""TOML configs and the presets that ship with subbin."""

import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError
from .settings import Settings, by_field_name


def load_settings(config: str | None, **options: Any) -> Settings:
    """The settings in a config file or preset, overridden by `options`."""
    if config is None:
        return Settings(**options)
    try:
        stored = Settings(**tomllib.loads(Path(config).read_text()))
    except (OSError, ValueError) as error:
        raise InputError(f"{config}: {error}") from None
    return stored.changed(**by_field_name(options))
