"""The result of fitting curves."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..maps import MAPS, NOT_FITTED, SAVED, Status
from ..support.arguments import as_seconds

POOR_FIT_VARIANCES = 2.5  # a poor fit leaves more than this many noise variances
Values = dict[str, np.ndarray]  # by name, with one row for each curve


class Evaluator(Protocol):
    """What a fit needs from its model."""

    def response(self, values: Values, t: np.ndarray) -> np.ndarray: ...

    def predict(self, values: Values) -> np.ndarray: ...


class Fit:
    """Estimates for curves of any shape, in the units of the maps.

    Each map that the method defines is an attribute with the shape of the curves less their
    time axis. Curves that were not fitted hold 0, and `status` says why.
    """

    beta: np.ndarray
    beta_sd: np.ndarray
    delay: np.ndarray
    volume: np.ndarray
    mtt: np.ndarray
    residual: np.ndarray
    m: np.ndarray
    a: np.ndarray
    status: np.ndarray
    pooled: np.ndarray
    ktrans: np.ndarray
    ktrans_sd: np.ndarray
    ve: np.ndarray
    vp: np.ndarray
    kinetic_delay: np.ndarray
    kinetic_residual: np.ndarray
    iauc60: np.ndarray
    iauc60_ratio: np.ndarray
    peak: np.ndarray
    time_to_peak: np.ndarray
    washout: np.ndarray

    def __init__(self, model: Evaluator, values: Values, shape: tuple[int, ...]) -> None:
        self.model, self.shape, self._values = model, shape, values
        names = [name for name in MAPS if name in values and name not in SAVED]
        self.maps = {name: values[name].reshape(shape) for name in names}
        vars(self).update(self.maps)

    @property
    def coefficients(self) -> np.ndarray:
        """Coefficients of f on the model's basis, on the last axis."""
        return self._shaped(self._values["coefficients"])

    def impulse_response(self, t: ArrayLike) -> np.ndarray:
        """f(t) in 1/s, shaped (*shape, *t.shape). t counts from the arrival in the tissue."""
        t = as_seconds(t, "t")
        return self.model.response(self._values, t.ravel()).reshape(self.shape + t.shape)

    def predict(self) -> np.ndarray:
        """The fitted curves at the model's frame times."""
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
        """This fit of rows, times `scale`, as a fit of other `curves` with this `noise` variance.

        `fitted` is what `predict` gives.
        """
        rest = curves - scale[:, None] * fitted
        if "level" in self._values:
            rest -= rest.mean(axis=1, keepdims=True)
        level, misfit = curves.mean(axis=1, dtype=float), np.mean(rest**2, axis=1)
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
        """As `rescaled`, for curves whose mean `level` and mean squared `misfit` are known."""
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

    def extended(self, maps: Values) -> "Fit":
        """This fit, with further maps of the same curves."""
        rows = {name: values.ravel() for name, values in maps.items()}
        return Fit(self.model, self._values | rows, self.shape)

    def row(self, index: int) -> "Fit":
        """The fit of one curve, counted along the flattened shape."""
        return Fit(self.model, {name: each[[index]] for name, each in self._values.items()}, ())

    @classmethod
    def joined(cls, parts: "list[Fit]", shape: tuple[int, ...]) -> "Fit":
        """Fits of rows by one model, as one fit of curves of this `shape`."""
        values = {
            name: np.concatenate([part._values[name] for part in parts])
            for name in parts[0]._values
        }
        return cls(parts[0].model, values, shape)

    def _shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self.shape, rows.shape[-1])
