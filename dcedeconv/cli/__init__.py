"""The command line. Only this package prints or exits."""

import logging

import click

from .. import __version__
from ..runtime.process import end_as_interrupted, prepare_process
from .batch import batch
from .conversions import convert, t1
from .curves import curves
from .manifest import manifest
from .phantom import phantom
from .results import export, figure, view
from .run import run


@click.group(
    commands=[run, curves, manifest, batch, view, figure, export, convert, t1, phantom],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="dcedeconv")
def cli() -> None:
    """Compute maps of tissue blood flow from DCE-MRI, by Laguerre deconvolution.

    Research software, not a medical device.
    """


def main() -> None:
    """Run the command line as a program, in a process of its own."""
    prepare_process()
    logging.getLogger("matplotlib").addHandler(logging.NullHandler())  # on a user's matplotlibrc
    try:
        cli(prog_name="dcedeconv")
    finally:
        end_as_interrupted()
