"""The command line. Only this package prints or exits."""

import gc

import click

from .. import __version__
from ..support.machine import prepare_process
from .batch import batch
from .curves import curves
from .phantom import phantom
from .run import run


@click.group(
    commands=[run, curves, batch, phantom],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="dcedeconv")
def cli() -> None:
    """Maps of tissue blood flow from DCE-MRI, by Laguerre deconvolution.

    Research software, not a medical device.
    """


def main() -> None:
    prepare_process()
    try:
        cli(prog_name="dcedeconv")
    finally:
        gc.freeze()  # spares the collection at exit, a tenth of a second
