"""The AIF as its source gives it, and as the models take it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..deconvolution.convolution import Curve
from ..deconvolution.fit import Fit
from ..enhancement.signal import UNITS, Spgr, convert, desaturated, enhance
from ..files.tables.csv_output import csv_text
from ..support.arrays import between


@dataclass(frozen=True)
class Blood:
    """What every source of the AIF gives."""

    curve: np.ndarray  # at every frame, in the unit of the scan's signal
    origin: str  # completes "The arterial input function was ..."
    voxels: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    used: int = 0  # of those; the rest are constant or not finite
    b1: float = 1.0
    foreign: bool = False  # from outside the scan: if it starts at 0, it is converted already
    exact: Curve | None = None  # the curve between the frames too, where that is known
    doubt: float = 0.0  # share by which its size may differ from this patient's


@dataclass(frozen=True)
class Preparation:
    """`times` and `aif` cover every frame; the estimators see only the `kept` ones."""

    times: np.ndarray
    aif: np.ndarray  # enhancement of blood, before any haematocrit
    kept: np.ndarray  # indices
    baseline: int  # among the kept frames
    kind: str  # of the conversion
    spgr: Spgr | None
    raw: bool = False  # whether the artery's curve rests on a baseline signal
    scanned: bool = False  # whether that or the tissue's does
    headroom: float | None = None  # by which that signal can rise, if the sequence is known
    doubt: float = 0.0  # SD of the AIF's size, and so of every flow, as a share
    earlier: dict[str, np.ndarray] = field(default_factory=dict)  # the AIF before each correction
    exact: Curve | None = None

    @property
    def origin(self) -> int:
        """The frame at t = 0."""
        return int(self.kept[max(self.baseline - 1, 0)])

    @property
    def baseline_frames(self) -> int:
        return self.origin + 1 if self.baseline else 0

    @property
    def peak(self) -> int:
        return int(self.kept[np.argmax(self.aif[self.kept])])

    @property
    def dropped(self) -> list[int]:
        return np.setdiff1d(np.arange(self.times.size), self.kept).tolist()

    @property
    def lags(self) -> np.ndarray:
        """The times at which impulse responses are saved: the frames' own, from t = 0 on."""
        return self.times[self.origin :] - self.times[self.origin]

    @property
    def unit(self) -> str:
        return UNITS[self.kind]

    def enhance(
        self, signal: np.ndarray, t1: np.ndarray | float | None, b1: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Enhancement (curve, frame) and status, from float64 signal (kept frame, curve)."""
        if self.kind == "desaturated" and self.headroom:
            rise = convert(signal, self.baseline, "difference", None, None)
            curves, status = desaturated(rise, self.headroom)
            return curves.T, status
        curves, status = enhance(
            signal, self.baseline, self.kind, self.spgr and self.spgr.at_b1(b1), t1
        )
        return curves.T, status

    def saved(self, name: str, fit: Fit) -> np.ndarray:
        """The rows of the output `irf`, `fit` or `coefficients`."""
        if name == "irf":
            return fit.impulse_response(self.lags)
        return self.on_all_frames(fit.predict()) if name == "fit" else fit.coefficients

    def table(self, curves: Iterable[tuple[str, np.ndarray, np.ndarray]] = ()) -> bytes:
        """CSV of the AIF, and of each named curve with its fit, at every frame."""
        columns = {"time_s": self.times, "aif": self.aif}
        for name, data, fit in curves:
            while name in columns or f"{name}_fit" in columns:
                name += "_"
            columns |= {name: data, f"{name}_fit": fit}
        return csv_text(list(columns), zip(*columns.values(), strict=True)).encode()

    def on_all_frames(self, curves: np.ndarray) -> np.ndarray:
        """Curves at the kept frames, bridged by straight lines over the dropped ones."""
        if self.kept.size == self.times.size:
            return curves
        position = np.interp(self.times, self.times[self.kept], np.arange(self.kept.size))
        return between(curves, position)
