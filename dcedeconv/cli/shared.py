"""What the commands share: options made from `Settings`, logging, and the exit status."""

import functools
import logging
import os
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, TextIO

import click

from .. import __version__
from ..errors import DcedeconvError, OutputError, SettingsError
from ..settings import GROUPS, OPTIONS, is_given, option_name
from ..support.notes import log

ALIASES = {
    "output": ["-o"],
    "jobs": ["-j"],
}
STANDARD = "quiet", "verbose", "version", "help"
INTERRUPTED = 130


class Grouped(click.Command):
    """A command whose --help lists its own options, and then those of `Settings` by group."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list] = {title: [] for title in ("Options", *GROUPS.values())}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (line := parameter.get_help_record(ctx)):
                title = GROUPS["running"] if parameter.name in STANDARD else "Options"
                sections[getattr(parameter, "title", title)].append(line)
        for title, lines in sections.items():
            if lines:
                with formatter.section(title):
                    formatter.write_dl(lines)


class Setting(click.Option):
    @property
    def title(self) -> str:
        return GROUPS[OPTIONS[str(self.name)].metadata["group"]]


def settings_options(
    groups: Collection[str] | None = None, without: str = "", only: Collection[str] = OPTIONS
) -> Callable:
    """Values stay text here: `Settings` parses them, as it does a manifest's."""

    def decorate(command: Callable) -> Callable:
        for name, spec in reversed(OPTIONS.items()):
            if (
                name == without
                or name not in only
                or (groups is not None and spec.metadata["group"] not in groups)
            ):
                continue
            text, metavar = spec.metadata["help"], spec.metadata["metavar"]
            command = click.option(
                *ALIASES.get(name, []),
                option_name(name),
                cls=Setting,
                help=f"{text} Default: {spec.default}." if isinstance(spec.default, str) else text,
                **(
                    {"metavar": metavar, "nargs": len(metavar.split())}
                    if metavar
                    else {"is_flag": True}
                ),
                multiple=spec.default == (),
            )(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if is_given(value)}


def show_progress() -> bool:
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO)


class Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm  # its `write` keeps a progress bar whole

        prefix = f"{record.levelname.capitalize()}: " * (record.levelno >= logging.WARNING)
        try:
            tqdm.write(prefix + self.format(record), file=sys.stderr)
        except OSError:  # nobody reads any more, as after `| head`; the work matters more
            silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard what is yet to be written, which would fail again at exit."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_result(text: str) -> None:
    try:
        click.echo(text.encode(), nl=False)
    except OSError as error:
        silence(sys.stdout)
        raise OutputError(
            f"The results cannot be written to the standard output ({error.strerror}). Free some "
            "space, or send them elsewhere."
        ) from error


def standard(command: Callable) -> Callable:
    """Add -q, -v and --version, and turn failures into a message and an exit status."""

    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("-v", "--verbose", is_flag=True, help="Print details too.")
    @click.version_option(__version__, prog_name="dcedeconv")
    @functools.wraps(command)
    def guarded(quiet: bool, verbose: bool, **arguments: Any) -> None:
        if quiet and verbose:
            raise click.UsageError("Give --quiet or --verbose, not both.")
        console = Console()
        log.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
        log.addHandler(console)
        try:
            command(**arguments)
        except SettingsError as error:
            raise click.UsageError(str(error)) from error
        except DcedeconvError as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException("Out of memory. Lower -j, or crop the scan.") from error
        except KeyboardInterrupt:
            with suppress(OSError):
                click.echo("Interrupted. Finished results are kept, and nothing partial.", err=True)
            sys.exit(INTERRUPTED)
        finally:
            log.removeHandler(console)

    return guarded
