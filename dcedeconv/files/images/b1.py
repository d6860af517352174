"""Reading a B1 map, whose unit is often not recorded."""

import numpy as np

from ...core.grid import Grid
from ...errors import InputError, blaming
from ...settings.parsers import Source, is_file_or_array, path_of
from ...support.findings import Warn
from ..paths import is_dicom
from .flip_angles import Volume, open_study, read_dicom_volume, read_volumes
from .nifti import open_image
from .placement import place_linear
from .series import Series

MIN_B1 = 0.4  # The median of a B1 map cannot lie outside these limits.
MAX_B1 = 2.0
MIN_USUAL_B1 = 0.75  # It usually lies inside these.
MAX_USUAL_B1 = 1.3
MAX_B1_SPREAD = 0.6  # The quartiles lie closer together than this fraction of the median.
SAME_READING = 0.03  # Two readings that differ by less than this fraction need no choice.
MIN_WEIGHT = 0.3  # An interpolated value needs this much weight from known voxels.
READINGS = {
    "ratio": "as a ratio",
    "percent": "as percent",
    "degrees": "as the true angle in degrees",
    "tenths": "as the true angle in tenths of a degree",
}
SIDECAR_UNITS = {
    r"%.*|per ?cent(age)?.*|p\.?u\.?": "percent",
    "1|ratio|fraction|relative|factor|unitless|dimensionless": "ratio",
    "deg(rees?)?|°": "degrees",
}
GIVE_RATIO = "Give --b1 a map of the true flip angle divided by the nominal one."


def read_b1(
    source: Source | float,
    grid: Grid,
    warn: Warn,
    scan: Series | None = None,
    unit: str | None = None,
) -> np.ndarray:
    """Return the true divided by the nominal flip angle in each voxel, or 0 where it is unknown."""
    if not is_file_or_array(source):
        return np.full(grid.voxels, source, np.float32)
    volume = read_b1_volume(source, scan, warn)
    known = np.isfinite(volume.values) & (volume.values > 0)
    path = path_of(source)
    if unit is None and not is_dicom(source):
        unit = open_image(source).read_sidecar().unit(SIDECAR_UNITS, "a ratio, percent or degrees")
    with blaming(path):
        ratios = volume.values / choose_nominal_value(volume, known, unit, warn)
    total, _ = place_linear(np.where(known, ratios, 0), volume.grid, path, grid, warn)
    weight, _ = place_linear(known, volume.grid, path, grid, warn)
    if not (weight > MIN_WEIGHT).any():
        raise InputError(
            "The B1 map does not overlap the images.",
            "Check that both are from the same visit.",
            code="no_overlap",
            path=path,
        )
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > MIN_WEIGHT)


def read_b1_volume(source: Source, scan: Series | None, warn: Warn) -> Volume:
    """Read the single volume of a B1 map, from NIfTI or DICOM."""
    path = path_of(source)
    if is_dicom(source):
        from .dicom.flip_angles import open_b1_series

        return read_dicom_volume(open_b1_series(open_study(path, scan, warn), warn))
    volume, *others = read_volumes(source, None, warn, for_display=True)
    if others:
        raise InputError(
            "The file holds several volumes.",
            "Give --b1 a file that holds only the B1 map.",
            code="b1_ambiguous",
            path=path,
        )
    return volume


def choose_nominal_value(volume: Volume, known: np.ndarray, unit: str | None, warn: Warn) -> float:
    """Return the value of the map that stands for the nominal flip angle."""
    lower, median, upper = np.quantile(
        volume.values[known] if known.any() else [0], [0.25, 0.5, 0.75]
    )
    nominal = {"ratio": 1.0, "percent": 100.0}
    if volume.angle:
        nominal |= {"degrees": volume.angle, "tenths": 10 * volume.angle}
    if unit and unit not in nominal:
        raise InputError(
            f"--b1-unit {unit} needs the map's nominal flip angle, which is not recorded.",
            "Add FlipAngle to its sidecar, or convert the map to a ratio.",
            code="flip_angles_unknown",
        )
    ratios = {name: max(median, 1e-9) / value for name, value in nominal.items()}
    nearest_to_one = min(ratios, key=lambda name: abs(np.log(ratios[name])))
    chosen = unit or ("percent" if is_usual(ratios["percent"]) else nearest_to_one)
    if not MIN_B1 <= ratios[chosen] <= MAX_B1:
        raise InputError(
            f"The median of this B1 map is {median:g}. If its values are read "
            f"{READINGS[chosen]}, the true flip angle is {ratios[chosen]:.2g} times the nominal "
            f"one. That is not possible: the ratio must lie between {MIN_B1:g} and {MAX_B1:g}.",
            GIVE_RATIO,
            code="b1_implausible",
        )
    if upper - lower > MAX_B1_SPREAD * median:
        raise InputError(
            "This image varies like anatomy, but a B1 map is smooth.",
            f"{GIVE_RATIO} Set the air around the body to 0.",
            code="b1_implausible",
        )
    if unit is None:
        report_uncertain_unit(median, ratios, chosen, warn)
    return nominal[chosen]


def is_usual(ratio: float) -> bool:
    """Tell whether a median ratio of the true to the nominal flip angle is a usual one."""
    return MIN_USUAL_B1 < ratio < MAX_USUAL_B1


def report_uncertain_unit(median: float, ratios: dict[str, float], chosen: str, warn: Warn) -> None:
    """Warn if the chosen reading is unusual, or if another reading is plausible too."""
    alternatives = [
        f" It could also be read {READINGS[name]}, which gives {ratio:.2f}."
        for name, ratio in ratios.items()
        if MIN_USUAL_B1**2 < ratio < MAX_USUAL_B1**2
        and abs(ratio / ratios[chosen] - 1) > SAME_READING
    ]
    if alternatives or chosen in ("degrees", "tenths") or not is_usual(ratios[chosen]):
        warn(
            "b1",
            f"The B1 map has a median of {median:.3g}. It was read {READINGS[chosen]}, which "
            f"means {ratios[chosen]:.2f} times the nominal flip angle.{''.join(alternatives)} T1 "
            "and flow depend strongly on that. State the map's unit with --b1-unit.",
        )
