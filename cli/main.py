"""The `subbin` command: finds the subcommand, and turns errors into exit statuses."""

import ctypes
import io
import logging
import os
import signal
import sys
from importlib import import_module
from typing import Any, NoReturn

import click

from ..receiver.core.errors import InputError, SubbinError, suggestion
from .repeats import warn_of_repeats

COMMANDS = {
    "demo": "Measure a simulated band and compare with the truth.",
    "measure": "One row per signal for the whole input.",
    "log": "One row per signal per gate, until the input ends.",
    "gui": "The desktop app.",
    "listen": "Play one signal, or save its sound.",
    "devices": "List the radios plugged in and the state of each driver.",
    "selfcheck": "Check subbin against a real radio, for a bug report.",
    "info": "Say what a recording is, and where each fact came from.",
    "record": "Save IQ as SigMF.",
    "calibrate": "Measure a radio's clock error against a known signal.",
    "spurs": "Learn the lines that a radio makes itself.",
    "scan": "Sweep a range wider than the radio's band.",
    "transmissions": "List each time that something was on the air, from logs.",
    "occupancy": "Say how much of the time each channel was in use, from logs.",
    "report": "Make an HTML page of plots and statistics from logs.",
    "export": "Write chosen signals from logs as tidy CSV, or for strf.",
}


class LazyGroup(click.Group):
    """Imports only the command that is run, so that help comes up at once."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            ctx.fail(f"No such command '{cmd_name}'." + suggestion(cmd_name, COMMANDS))
        return import_module(f"subbin.cli.{cmd_name}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            warn_of_repeats(command, ctx, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # A reader such as `head` has seen enough, which is no failure.
            _abandon_standard_output()
            ctx.exit(0)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="subbin", prog_name="subbin")
def subbin() -> None:
    """Measure every signal in an SDR's band, with an honest error bar.

    Start with `subbin demo`. `subbin COMMAND --help` lists a command's options.
    """


def main() -> None:
    # The matrices here are tiny; BLAS threads would only spin on the cores that the FFTs need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _share_one_heap()
    # A stop on request is no failure, even before the run has begun.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    # A pipe on Windows, or a C locale, cannot take every symbol or label.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    logging.basicConfig(format="subbin: %(message)s")
    logging.getLogger("subbin").setLevel(logging.INFO)
    try:
        subbin(prog_name="subbin")
    except SubbinError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("Out of memory. Lower --rate or --gate, or give a report fewer logs", 1)
    except OSError as error:
        _abandon_standard_output()
        _fail(": ".join(map(str, filter(None, [error.filename, error.strerror or error]))), 1)


def _share_one_heap() -> None:
    """With a heap for each thread, glibc keeps memory that one has freed from the others."""
    arena_max = -8  # M_ARENA_MAX in <malloc.h>.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(arena_max, 1)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"subbin: {message}", err=True)
    sys.exit(status)


def _abandon_standard_output() -> None:
    """Flush standard output, or else point it at the null device, so that exit is silent."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    main()
