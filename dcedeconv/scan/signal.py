"""The step that settles the usable frames, the baseline, the AIF and the estimator."""

from .prepared import prepare_scan
from .work import Work


def prepare_signal(work: Work) -> None:
    work.scan = prepare_scan(work.inputs, work.signal, work.settings, work.warn)
