"""The step that adds a kinetic model to the fit."""

from dataclasses import replace

from .work import Work


def add_kinetics(work: Work) -> None:
    if not work.settings.kinetics:
        return
    from ..kinetics.beside import build_kinetics

    model = build_kinetics(work.scan.prepared, work.settings, work.warn)
    work.scan = replace(work.scan, kinetics=model)
    work.add(record={"kinetics": {"name": work.settings.kinetics} | model.resolved()})
