"""The result of fitting curves."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..maps import MAPS, NOT_FITTED, OUTPUTS_4D, Status
from ..support.arguments import as_seconds

POOR_FIT_VARIANCES = 2.5  # A poor fit leaves a residual of more than this many noise variances.
# What a model found, by name. Each array has one row for each curve.
Values = dict[str, np.ndarray]


class Evaluator(Protocol):
    """What a fit needs from its model."""

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Evaluate each f at the times `t`, shaped (curve, time)."""

    def predict(self, values: Values) -> np.ndarray:
        """Return the fitted curves, shaped (curve, frame)."""


class Fit:
    """The estimates for a set of curves, as a model's `fit` method returns them.

    Each map that the model defines is an attribute, and also an entry of `maps`. It has the
    shape of the curves without their time axis, and the unit of the map of that name. Curves
    that were not fitted hold 0, and `status` says why.

    Parameters
    ----------
    model : Model
        The model that made the fit.
    values : dict of ndarray
        What the model found, with one row for each curve.
    shape : tuple of int
        The shape of the curves without their time axis.

    Attributes
    ----------
    beta, beta_sd : ndarray
        The flow and its SD, in mL/min/100mL.
    volume : ndarray
        The volume of distribution, in mL/100mL.
    delay, mtt : ndarray
        The arterial delay and the mean transit time, in seconds.
    status : ndarray
        The bits of `Status`.
    kinetic : Fit or None
        The kinetic model's own fit of the same curves, in the result of `fit_table`.

    Examples
    --------
    >>> fit = dcedeconv.BayesLaguerre(times, aif).fit([tissue, 2 * tissue])
    >>> fit.beta.shape, fit.impulse_response([0, 10, 20]).shape
    ((2,), (2, 3))
    """

    def __init__(
        self, model: Evaluator, values: Values, shape: tuple[int, ...], kinetic: "Fit | None" = None
    ) -> None:
        self.kinetic = kinetic
        self.model = model
        self.shape = shape
        self._values = values
        names = [name for name in MAPS if name in values and name not in OUTPUTS_4D]
        self.maps = {name: values[name].reshape(shape) for name in names}
        vars(self).update(self.maps)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray:
            """Tell type checkers that each map is an attribute."""

    @property
    def flow(self) -> np.ndarray:
        """The flow in mL/min/100mL. This is another name for `beta`."""
        return self.beta

    @property
    def coefficients(self) -> np.ndarray:
        """The coefficients of f on the model's basis, along the last axis."""
        return self._shaped(self._values["coefficients"])

    def impulse_response(self, t: ArrayLike) -> np.ndarray:
        """Evaluate f in 1/s at `t` seconds after the arrival in the tissue, shaped (*shape,
        *t.shape).
        """
        t = as_seconds(t, "t")
        return self.model.response(self._values, t.ravel()).reshape(self.shape + t.shape)

    def predict(self) -> np.ndarray:
        """Return the fitted curves at the model's frame times."""
        return self._shaped(self.model.predict(self._values))

    def rescaled(
        self,
        scale: np.ndarray,
        scale_sd: np.ndarray,
        curves: np.ndarray,
        fitted: np.ndarray,
        noise: np.ndarray,
        **maps: np.ndarray,
    ) -> "Fit":
        """Return this fit times `scale`, as a fit of other `curves` with this `noise` variance.

        `fitted` is what `predict` returns. The package itself uses `scaled`; this method remains
        because it was released.
        """
        residual = curves - scale[:, None] * fitted
        if "level" in self._values:
            residual -= residual.mean(axis=1, keepdims=True)
        level = curves.mean(axis=1, dtype=float)
        misfit = np.mean(residual**2, axis=1)
        return self.scaled(scale, scale_sd, level, misfit, noise, **maps)

    def scaled(
        self,
        scale: np.ndarray,
        scale_sd: np.ndarray,
        level: np.ndarray,
        misfit: np.ndarray,
        noise: np.ndarray,
        **maps: np.ndarray,
    ) -> "Fit":
        """Return this fit times `scale`, as a fit of curves with this mean `level` and mean squared
        `misfit`.
        """
        values = self._values | maps
        if "beta_sd" in values:
            values["beta_sd"] = np.hypot(scale * self.beta_sd, scale_sd * self.beta)
        values |= {name: scale * values[name] for name in ("beta", "volume")}
        values["coefficients"] = scale[:, None] * values["coefficients"]
        if "level" in values:  # the model fits the baseline too
            values["level"] = level
        misfit = misfit * (self.status & NOT_FITTED == 0)
        cleared = (misfit < POOR_FIT_VARIANCES * noise) * np.uint16(Status.POOR_FIT)
        values |= {"residual": np.sqrt(misfit), "status": self.status & ~cleared}
        return Fit(self.model, values, self.shape)

    def extended(self, maps: Values, kinetic: "Fit | None" = None) -> "Fit":
        """Return this fit with further maps of the same curves, and with their `kinetic` fit."""
        rows = {name: values.ravel() for name, values in maps.items()}
        return Fit(self.model, self._values | rows, self.shape, kinetic)

    def exponential_terms(self) -> np.ndarray:
        """Return the terms of a kinetic model's fit. See `KineticModel.exponential_terms`."""
        return self.model.exponential_terms(self._values)  # type: ignore[attr-defined]

    def row(self, index: int) -> "Fit":
        """Return the fit of one curve, counted along the flattened shape."""
        return self.rows(np.array(index))

    def rows(self, indices: np.ndarray) -> "Fit":
        """Return the fit of some curves, counted along the flattened shape."""
        values = {name: each.take(indices.ravel(), axis=0) for name, each in self._values.items()}
        return Fit(self.model, values, indices.shape, self.kinetic and self.kinetic.rows(indices))

    def with_rows(self, indices: np.ndarray, part: "Fit") -> "Fit":
        """Return a copy of this fit, in which the curves at `indices` have the fit `part`."""
        values = {name: each.copy() for name, each in self._values.items()}
        for name, each in values.items():
            each[indices] = part._values[name]
        return Fit(self.model, values, self.shape)

    @classmethod
    def joined(cls, parts: "list[Fit]", shape: tuple[int, ...]) -> "Fit":
        """Join fits that one model made of consecutive rows into one fit of this `shape`."""
        values = {
            name: np.concatenate([part._values[name] for part in parts])
            for name in parts[0]._values
        }
        return cls(parts[0].model, values, shape)

    def _shaped(self, rows: np.ndarray) -> np.ndarray:
        """Give rows (curve, value) the shape of the curves."""
        return rows.reshape(*self.shape, rows.shape[-1])
