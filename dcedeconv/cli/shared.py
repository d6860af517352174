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
from ..settings import FILE_LISTS, FILE_OPTIONS, GROUPS, OPTIONS, is_given, option_name
from ..support.notes import log

ALIASES = {
    "output": ["-o"],
    "jobs": ["-j"],
}
STANDARD = "quiet", "verbose", "version", "help"
INTERRUPTED = 130


class Grouped(click.Command):
    """A command whose --help lists its own options, and then those of `Settings` by group.

    If it names its `usual` options, -h lists only those.
    """

    def __init__(self, *arguments: Any, usual: Sequence[str] = (), **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.usual = usual

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["brief"] = bool(self.usual) and "-h" in args and "--help" not in args
        if "-h" not in args and "--help" not in args:
            check_files(args, ctx)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if ctx.meta.get("brief"):
            options = {each.name: each.get_help_record(ctx) for each in self.params}
            with formatter.section("The usual options; --help lists all"):
                formatter.write_dl([line for name in self.usual if (line := options[name])])
            return
        sections: dict[str, list] = {title: [] for title in ("Options", *GROUPS.values())}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (line := parameter.get_help_record(ctx)):
                title = GROUPS["running"] if parameter.name in STANDARD else "Options"
                sections[getattr(parameter, "title", title)].append(line)
        for title, lines in sections.items():
            if lines:
                with formatter.section(title):
                    formatter.write_dl(lines)


def check_files(words: list[str], ctx: click.Context) -> None:
    """Click would let a second --mask win, and take the second file of `--roi a b` for a frame."""
    takes = {
        flag: 0 if each.is_flag else each.nargs
        for each in ctx.command.params
        if isinstance(each, click.Option)
        for flag in each.opts
    }
    runs: dict[int, str] = {}  # the option that each run of arguments follows, by its place
    seen, words, flag, start = dict[str, list[str]](), list(words), "", 0
    while words and words[0] != "--":
        word, joined, value = words.pop(0).partition("=")
        if word not in takes:
            runs.setdefault(start, flag)
            continue
        flag, start = word, start + 1
        values = [value] if joined else [words.pop(0) for _ in words[: takes[word]]]
        if (
            flag in map(option_name, (*FILE_OPTIONS, "t1"))
            and seen.setdefault(flag, values) != values
        ):
            raise click.UsageError(
                f"{flag} is given twice, and takes one file. Merge them, or drop one.", ctx
            )
    for flag in runs.values() if len(runs) > 1 else ():
        if flag in map(option_name, FILE_LISTS):
            raise click.UsageError(
                f"{flag} takes one file. Repeat it for each: {flag} A {flag} B.", ctx
            )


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

        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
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
