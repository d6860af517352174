"""The one path from enhancement curves to their fits, for the voxels of a scan and for a table."""

from typing import Any

import numpy as np

from ..aif.curves import AifOptions, Frames, PreparedAif
from ..deconvolution.fit import Fit
from ..deconvolution.methods import METHODS
from ..deconvolution.model import Model
from ..features.descriptive import DescriptiveMaps
from ..kinetics.base import KineticModel
from ..maps import MAPS, NOT_FITTED, Status, is_enhancing
from ..settings import Settings
from ..settings.frames import select_frames
from ..settings.rules import METHOD_OPTIONS
from ..support.findings import Warn, muting
from .kinetics import REPORTED_BY_STEPS, PortalVein, build_kinetic_model

AIF_SHAPE_ERROR = 0.04  # The relative error of an AIF from a scanner or from another person.


def curve_values(fit: Fit, *, blank_if_flat: bool = False) -> dict[str, Any]:
    """Return the maps of one curve as numbers, with None for each value that is missing.

    A curve that was not fitted has only its status. With `blank_if_flat`, a curve that does not
    enhance has no values that describe its shape.
    """
    values = {}
    for name, value in fit.maps.items():
        is_unfitted = fit.status & NOT_FITTED and name != "status"
        has_no_shape = blank_if_flat and MAPS[name].shape_only and not is_enhancing(fit.status)
        values[name] = None if is_unfitted or has_no_shape or np.isnan(value) else value.item()
    return values


def curve_columns(fit: Fit) -> dict[str, Any]:
    """Return the fit of one curve as columns of a table. Values without a meaning are empty."""
    return {f"curve_{name}": value for name, value in curve_values(fit, blank_if_flat=True).items()}


def aif_options(settings: Settings, is_automatic: bool = False) -> AifOptions:
    """Extract the options that the preparation of the AIF needs."""
    return AifOptions(
        signal=settings.signal,
        baseline_frames=settings.baseline_frames,
        drops_bad_frames=not settings.no_auto_drop,
        has_tissue_t1=settings.has_tissue_t1,
        is_t1_blood_given=settings.t1_blood is not None,
        is_t1_blood_measured=bool(settings.pd_frames),
        is_relaxivity_given=settings.relaxivity is not None,
        is_automatic=is_automatic,
    )


def requested_frames(settings: Settings, times: np.ndarray) -> Frames:
    """Return the frames that --drop-frames leaves, before their baseline is known."""
    return Frames(times, select_frames(settings, times.size), baseline=0)


def describe_acquisition(prepared: PreparedAif, hematocrit: float | None) -> dict[str, Any]:
    """Return the arguments that every model takes: the times, the AIF and the baseline.

    With a haematocrit, the AIF is that of plasma. If the AIF is known between the frames too, as a
    population's is, it is given as a function of time.
    """
    plasma_fraction = 1 - (hematocrit or 0)
    acquisition: dict[str, Any] = {
        "times": prepared.times[prepared.kept],
        "aif": prepared.aif[prepared.kept] / plasma_fraction,
        "baseline_frames": prepared.baseline or None,
    }
    if blood_at := prepared.function:
        acquisition["aif"] = lambda t: blood_at(t) / plasma_fraction
    return acquisition


def choose_method_options(prepared: PreparedAif, settings: Settings) -> dict[str, Any]:
    """Return the options of the deconvolution method that were given.

    The Bayesian method is also told that the AIF's shape is not exact, if it was measured or
    borrowed from a population.
    """
    options = {name: getattr(settings, name) for name in METHOD_OPTIONS[settings.method]}
    given = {name: value for name, value in options.items() if value is not None}
    if settings.method == "bayes" and (prepared.is_from_scanner or prepared.uncertainty):
        given["aif_error"] = AIF_SHAPE_ERROR
    return given


class Analysis:
    """The models that the settings ask for. They fit enhancement curves (curve, kept frame)."""

    def __init__(
        self,
        prepared: PreparedAif,
        settings: Settings,
        warn: Warn,
        portal: PortalVein | None = None,
    ) -> None:
        self.prepared = prepared
        acquisition = describe_acquisition(prepared, settings.hematocrit)
        options = choose_method_options(prepared, settings)
        with muting(*REPORTED_BY_STEPS):
            self.model: Model = METHODS[settings.method](**acquisition, **options)
        self.describe = DescriptiveMaps(self.model) if settings.describe else None
        self.kinetics: KineticModel | None = None
        if settings.kinetics:
            self.kinetics = build_kinetic_model(acquisition, prepared, portal, settings, warn)

    def fit(self, curves: np.ndarray, unusable: np.ndarray | None = None) -> Fit:
        """Fit the flow and all further maps. `unusable` is the status from the conversion."""
        return self.add_further_maps(self.model.fit(curves, unusable=unusable), curves)

    def add_further_maps(
        self, flow: Fit, curves: np.ndarray, own_curves: np.ndarray | None = None
    ) -> Fit:
        """Add the descriptive and kinetic maps to a fit, and widen each SD by the
        AIF's uncertainty.

        If `curves` are spatial averages, the kinetic residual is that of the `own_curves`.
        """
        maps = dict(flow.maps)
        kinetic = None
        if self.describe:
            maps |= self.describe(flow, curves)
        if self.kinetics:
            kinetic = self.kinetics.fit(curves)
            at_bound = kinetic.status & np.uint16(Status.KINETICS_AT_BOUND)
            maps |= kinetic.maps | {"status": flow.status | at_bound * is_enhancing(flow.status)}
            if "portal" in self.kinetics.inputs:
                # The portal vein delivers most of a liver's bolus late, so this flag is expected.
                maps["status"] = maps["status"] & ~np.uint16(Status.DELAY_AT_LIMIT)
            if own_curves is not None:
                residual = self.kinetics.measure_residual(own_curves, kinetic.predict())
                maps["kinetic_residual"] = residual * (kinetic.status & NOT_FITTED == 0)
        if self.prepared.uncertainty:
            for name in [name for name in maps if f"{name}_sd" in maps]:
                from_aif = self.prepared.uncertainty * maps[name]
                maps[f"{name}_sd"] = np.hypot(maps[f"{name}_sd"], from_aif)
        return flow.extended(maps, kinetic)
