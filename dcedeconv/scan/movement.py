"""The step that measures motion."""

from .work import Work


def check_motion(work: Work) -> None:
    work.add(record={"motion": vars(work.scan.motion(work.warn))})
