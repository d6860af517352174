"""What the commands share: options made from `Settings`, logging, and the exit status."""

import functools
import logging
import os
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, TextIO

import click

from .. import __version__
from ..errors import DcedeconvError, OutputError, SettingsError
from ..settings import GROUPS, OPTIONS, default_of, is_given
from ..settings.rules import FILE_LISTS, FILE_OPTIONS, NUMBER_OR_FILE_OPTIONS, option_name
from ..support.findings import log, log_finding

ALIASES = {
    "output": ["-o"],
    "jobs": ["-j"],
}
STANDARD_OPTIONS = "quiet", "verbose", "version", "help"
EXIT_INTERRUPTED = 130


class GroupedCommand(click.Command):
    """A command whose --help lists its own options, and then those of `Settings` by group.

    If it names its `usual` options, -h lists only those.
    """

    def __init__(self, *arguments: Any, usual: Sequence[str] = (), **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.usual = usual

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Note whether the short help was asked for, and check the options that name files."""
        ctx.meta["brief"] = bool(self.usual) and "-h" in args and "--help" not in args
        if "-h" not in args and "--help" not in args:
            check_options(args, ctx)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options under their headings, or only the common ones for -h."""
        if ctx.meta.get("brief"):
            options = {each.name: each.get_help_record(ctx) for each in self.params}
            with formatter.section("The most common options (--help lists all)"):
                formatter.write_dl([line for name in self.usual if (line := options[name])])
            return
        sections: dict[str, list] = {title: [] for title in ("Options", *GROUPS.values())}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (line := parameter.get_help_record(ctx)):
                title = GROUPS["running"] if parameter.name in STANDARD_OPTIONS else "Options"
                sections[getattr(parameter, "title", title)].append(line)
        for title, lines in sections.items():
            if lines:
                with formatter.section(title):
                    formatter.write_dl(lines)


def check_options(words: list[str], ctx: click.Context) -> None:
    """Catch two common mistakes that click would accept in silence.

    click would use only the last value of a repeated option, and would take the second file of
    `--roi a b` for a frame of the scan. Warnings are left in `ctx.meta` until logging is set up.
    """
    options = {
        flag: option
        for option in ctx.command.params
        if isinstance(option, click.Option)
        for flag in option.opts
    }
    preceding_flags: dict[int, str] = {}  # For each run of arguments, the option before it.
    seen: dict[click.Option, list[str]] = {}
    words = list(words)
    flag = ""
    position = 0
    while words and words[0] != "--":
        word, joined, value = words.pop(0).partition("=")
        if word not in options:
            preceding_flags.setdefault(position, flag)
            continue
        flag = word
        position += 1
        option = options[flag]
        count = 0 if option.is_flag else option.nargs
        values = [value] if joined else [words.pop(0) for _ in words[:count]]
        if not option.multiple and seen.get(option, values) != values:
            report_repeated_option(option, seen[option], values, ctx)
        seen[option] = values
    for flag in preceding_flags.values() if len(preceding_flags) > 1 else ():
        if flag in map(option_name, FILE_LISTS):
            raise click.UsageError(
                f"{flag} takes only one file. Repeat the option for each file, as in {flag} A "
                f"{flag} B.",
                ctx,
            )


def report_repeated_option(
    option: click.Option, earlier: list[str], later: list[str], ctx: click.Context
) -> None:
    """Refuse a second input file. For other options the last value wins, as scripts expect."""
    flag = option.opts[-1]
    if option.name in (*FILE_OPTIONS, *NUMBER_OR_FILE_OPTIONS):
        raise click.UsageError(
            f"{flag} is given twice, but it takes only one file. Merge the files, or give only "
            "one.",
            ctx,
        )
    ctx.meta.setdefault("repeated_options", []).append(
        f"{flag} is given twice, as {' '.join(earlier)} and as {' '.join(later)}. The last value "
        "is used. If you did not intend that, give the option only once."
    )


class SettingOption(click.Option):
    """A command-line option that stands for a field of `Settings`."""

    @property
    def title(self) -> str:
        """The heading under which --help lists this option."""
        return GROUPS[OPTIONS[str(self.name)].metadata["group"]]


def settings_options(
    groups: Collection[str] | None = None, without: str = "", only: Collection[str] = OPTIONS
) -> Callable:
    """Make a decorator that adds fields of `Settings` to a command as options.

    The values stay text here. `Settings` parses them, as it does the cells of a manifest.
    """

    def decorate(command: Callable) -> Callable:
        for name, spec in reversed(OPTIONS.items()):
            if (
                name == without
                or name not in only
                or (groups is not None and spec.metadata["group"] not in groups)
            ):
                continue
            text = spec.metadata["help"]
            metavar = spec.metadata["metavar"]
            default = default_of(name)
            command = click.option(
                *ALIASES.get(name, []),
                option_name(name),
                cls=SettingOption,
                help=f"{text} Default: {default}." if isinstance(default, str) else text,
                **(
                    {"metavar": metavar, "nargs": len(metavar.split())}
                    if metavar
                    else {"is_flag": True}
                ),
                multiple=default == (),
            )(command)
        return command

    return decorate


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return only the options that were given."""
    return {name: value for name, value in options.items() if is_given(value)}


def show_progress() -> bool:
    """Tell whether progress bars are wanted: in a terminal, and without --quiet."""
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO)


class Console(logging.Handler):
    """A log handler that prints to standard error, with "Warning:" or "Error:" in front."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one record."""
        from tqdm import tqdm  # its `write` keeps a progress bar whole

        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        try:
            tqdm.write(prefix + self.format(record), file=sys.stderr)
        except OSError:  # nobody reads any more, as after `| head`; the work matters more
            silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard whatever is still to be written to a broken stream, since it would fail again at
    exit.
    """
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_result(text: str) -> None:
    """Print a table to standard output, as UTF-8."""
    try:
        click.echo(text.encode(), nl=False)
    except OSError as error:
        silence(sys.stdout)
        raise OutputError(
            f"The results cannot be written to standard output ({error.strerror}).",
            "Free some disk space, or send them elsewhere.",
            code="write_failed",
        ) from error


def standard_command(command: Callable) -> Callable:
    """Add -q, -v and --version, and turn failures into a message and an exit status."""

    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("-v", "--verbose", is_flag=True, help="Also print details.")
    @click.version_option(__version__, prog_name="dcedeconv")
    @functools.wraps(command)
    def guarded(quiet: bool, verbose: bool, **arguments: Any) -> None:
        if quiet and verbose:
            raise click.UsageError(
                "--quiet and --verbose cannot be used together. Give only one of them."
            )
        console = Console()
        log.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
        log.addHandler(console)
        try:
            for text in click.get_current_context().meta.get("repeated_options", []):
                log_finding("option_repeated", text)
            command(**arguments)
        except SettingsError as error:
            raise click.UsageError(str(error)) from error
        except DcedeconvError as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(
                "The computer ran out of memory. Give a lower -j, or crop the scan."
            ) from error
        except KeyboardInterrupt:
            with suppress(OSError):
                click.echo(
                    "The command was interrupted. Finished results are kept, and unfinished ones "
                    "were removed.",
                    err=True,
                )
            sys.exit(EXIT_INTERRUPTED)
        finally:
            log.removeHandler(console)

    return guarded
