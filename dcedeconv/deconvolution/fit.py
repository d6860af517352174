"""The result of fitting curves."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..maps import MAPS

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

    def __init__(self, model: Evaluator, values: Values, shape: tuple[int, ...]) -> None:
        self.model, self.shape, self._values = model, shape, values
        self.maps = {name: values[name].reshape(shape) for name in MAPS if name in values}
        vars(self).update(self.maps)

    @property
    def coefficients(self) -> np.ndarray:
        """Coefficients of f on the model's basis, on the last axis."""
        return self._shaped(self._values["coefficients"])

    def impulse_response(self, t: ArrayLike) -> np.ndarray:
        """f(t) in 1/s, shaped (*shape, *t.shape). t counts from the arrival in the tissue."""
        t = np.asarray(t, float)
        return self.model.response(self._values, t.ravel()).reshape(self.shape + t.shape)

    def predict(self) -> np.ndarray:
        """The fitted curves at the model's frame times."""
        return self._shaped(self.model.predict(self._values))

    def _shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self.shape, rows.shape[-1])
