"""Command-line options, made from the fields of `Settings`."""

import functools
from collections.abc import Callable, Collection
from typing import Any, cast

import click
from click.core import ParameterSource
from pydantic.fields import FieldInfo

from ..receiver.config import load_settings
from ..receiver.settings.analysis import AnalysisSettings
from ..receiver.settings.calibration import CalibrationSettings
from ..receiver.settings.fields import Group
from ..receiver.settings.files import FileSettings
from ..receiver.settings.radio import RadioSettings
from ..receiver.settings.stream import StreamSettings
from ..receiver.settings.watch import WatchSettings

SOURCE_GROUPS = (StreamSettings, RadioSettings, FileSettings)
MEASURING_GROUPS = (*SOURCE_GROUPS, AnalysisSettings, CalibrationSettings, WatchSettings)

SOURCE_HELP = (
    "SOURCE is a file (or the parts of one recording), - (standard input), sim[:SCENE], "
    "rtlsdr[:INDEX|SERIAL], rtltcp://HOST[:PORT] or soapy[:ARGS]."
)

Command = Callable[..., Any]


def with_settings(
    *groups: type[Group], without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Give a command SOURCE, --config and the groups' options, as one `settings` argument."""
    fields = {
        name: field
        for group in groups
        for name, field in group.model_fields.items()
        if field.json_schema_extra and name not in without
    }

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def command(sources: tuple[str, ...], config: str | None, **arguments: Any) -> Any:
            origin = click.get_current_context().get_parameter_source
            values = {name: arguments.pop(name) for name in fields}
            typed = {n: v for n, v in values.items() if origin(n) is ParameterSource.COMMANDLINE}
            if sources:
                typed |= {"source": sources[0], "more_parts": sources[1:]}
            return function(settings=load_settings(config, **typed), **arguments)

        decorators = [
            click.argument("sources", metavar="SOURCE", nargs=-1),
            click.option(
                "--config", metavar="FILE|PRESET", help="TOML settings. Options beat them."
            ),
            *(_option(name, field) for name, field in fields.items()),
        ]
        return functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)

    return decorate


def _option(name: str, field: FieldInfo) -> Callable[[Command], Command]:
    extra = cast(dict[str, Any], field.json_schema_extra)
    if not extra["metavar"]:
        return click.option(f"--{field.alias}/--no-{field.alias}", name, help=field.description)
    return click.option(
        *filter(None, [extra["short"], f"--{field.alias}", name]),
        metavar=extra["metavar"],
        multiple=extra["multiple"],
        help=field.description,
    )
