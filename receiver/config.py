"""TOML configs and the presets that ship with subbin. docs/configuration.md describes them."""

import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path, PurePath
from typing import Any

from pydantic import BaseModel

from .errors import InputError, suggestion
from .settings import Settings, by_field_name, option_key
from .text import parse_toml, read_toml, write_atomically

FORMAT_VERSION = 1
_VERSION_KEY = "config-version"


def load_settings(config: str | os.PathLike[str] | None, **options: Any) -> Settings:
    """The settings in a config file or preset, overridden by `options`. Raises InputError."""
    if config is None:
        return Settings(**options)
    options = by_field_name(options)
    stored = _read(os.fspath(config))
    try:
        return Settings(**(stored | options))
    except InputError as error:
        key, _, reason = str(error).partition(": ")
        for name in stored.keys() - options.keys():
            if key == f"--{option_key(name)}":
                raise InputError(f"{config}: {option_key(name)}: {reason}") from None
        if any(key == f"--{option_key(name)}" for name in options):
            raise
        raise InputError(f"With {config}: {error}") from None


def save_settings(settings: Settings, path: str | os.PathLike[str]) -> None:
    """Write a config that gives these settings again, from any folder."""
    import tomli_w

    values = _with_paths_from(Path.cwd(), _given(settings))
    table = {_VERSION_KEY: FORMAT_VERSION} | {option_key(n): v for n, v in values.items()}
    write_atomically(path, "# Run it with: subbin log --config FILE\n" + tomli_w.dumps(table))


def presets() -> dict[str, str]:
    """The text of each preset, by name. Its first line is a comment that describes it."""
    files = sorted(resources.files("subbin.configs").iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".toml"): file.read_text("utf-8")
        for file in files
        if file.name.endswith(".toml")
    }


def _read(config: str) -> dict[str, Any]:
    path = Path(os.path.expanduser(config))
    if os.path.exists(path) and not os.path.isdir(path):
        values = _by_field(read_toml(path), config)
        # A pipe has no folder of its own.
        return _with_paths_from(path.resolve().parent if path.is_file() else Path.cwd(), values)
    known, name = presets(), config.strip().lower()
    if name in known:
        return _by_field(parse_toml(known[name], name=name), name)
    hint = f" Did you mean '{config}.toml'?" if os.path.isfile(f"{path}.toml") else ""
    raise InputError(
        f"'{config}' is neither a config file nor a preset.{hint or suggestion(name, known)} "
        f"The presets are {', '.join(known)}"
    )


def _by_field(table: dict[str, Any], config: str) -> dict[str, Any]:
    version = table.pop(_VERSION_KEY, FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{config}: {_VERSION_KEY} is {version!r}, and this subbin reads {FORMAT_VERSION}. "
            "Upgrade subbin"
        )
    values: dict[str, Any] = {}
    for key, value in table.items():
        try:
            (name,) = by_field_name({key.removeprefix("--"): value})
        except InputError as error:
            section = " Settings go at the top, under no [section]" if type(value) is dict else ""
            raise InputError(f"{config}: {error}{section}") from None
        if name in values:
            raise InputError(f"{config}: {option_key(name)} is given twice. Keep one")
        # Validation would take true for the number 1.
        if isinstance(value, bool) and _metavar(name) and "|" not in _metavar(name):
            raise InputError(f"{config}: {key} is not a switch. Give it a value")
        values[name] = value
    return values


def _metavar(name: str) -> str:
    extra = Settings.model_fields[name].json_schema_extra
    return str(extra["metavar"]) if isinstance(extra, dict) else ""


def _with_paths_from(folder: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """Anchor the source, and each setting that `--help` shows as taking a FILE or a DIR."""
    anchored = dict(values)
    for name, value in values.items():
        forms = set(_metavar(name).split("|"))
        if name == "source" and isinstance(value, str):
            anchored[name] = _anchor_source(folder, value)
        elif forms & {"FILE", "DIR"}:
            anchored[name] = _anchor(folder, value, may_be_name=len(forms) > 1)
    return anchored


def _anchor_source(folder: Path, source: str) -> str:
    from importlib.metadata import entry_points

    kind, colon, argument = source.partition(":")
    if kind.lower() not in entry_points(group="subbin.sources").names:
        return _anchor(folder, source, may_be_name=True)
    if colon and kind.lower() in ("file", "sim"):
        return f"{kind}:{_anchor(folder, argument.removeprefix('//'), may_be_name=True)}"
    return source


def _anchor(folder: Path, value: Any, *, may_be_name: bool) -> Any:
    if isinstance(value, list):
        return [_anchor(folder, item, may_be_name=may_be_name) for item in value]
    if not isinstance(value, str) or value in ("", "-") or "://" in value:
        return value
    path = folder / os.path.expanduser(value)
    if may_be_name and not re.search(r"[./\\]", value) and not os.path.isfile(path):
        return value
    return str(path)


def _given(model: BaseModel) -> dict[str, Any]:
    """The values that were set, as TOML can hold them."""
    given = {n: getattr(model, n) for n in type(model).model_fields if n in model.model_fields_set}
    return {name: _plain(value) for name, value in given.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return _given(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value
