"""--aif: a column of a table."""

from ...files.inputs import Inputs
from ...files.tables.columns import read_aif
from ...settings import Settings
from ...support.notes import Warn
from ..preparation import Blood
from . import Source


def open_source(settings: Settings, inputs: Inputs, warn: Warn) -> Source:
    assert settings.aif is not None
    curve = read_aif(settings.aif, settings.aif_column, inputs.timing.times, warn)
    return Source(lambda _: Blood(curve, "read from a table", foreign=True))
