"""The one rule that tells whether the figures of a region are unreliable."""

from collections.abc import Mapping
from typing import Any

from ..maps import CHOSEN_MODELS, FRACTION_COLUMNS, UNRELIABLE, Status

MAX_UNRELIABLE_FRACTION = 0.5


def find_main_flag(row: Mapping[str, Any]) -> Status | None:
    """Return the flag that makes a row of regions.csv unreliable, or None if it is reliable.

    A region is unreliable if most of its voxels have one of the `UNRELIABLE` flags. A curve from
    a table has no voxels, and is judged by its own status.
    """
    flags = [flag for flag in Status if flag & UNRELIABLE]
    if "voxels" not in row:
        return next((flag for flag in flags if flag & (row.get("curve_status") or 0)), None)
    if (row.get("share_unreliable") or 0) <= MAX_UNRELIABLE_FRACTION:
        return None
    return max(flags, key=lambda flag: row[FRACTION_COLUMNS[flag]])


def find_chosen_model(row: Mapping[str, Any], of_curve: bool) -> str | None:
    """Return the model that --kinetics best chose for a region's curve, or for most voxels."""
    if of_curve:
        number = row.get("curve_kinetic_model")
        return CHOSEN_MODELS[number - 1] if number else None
    shares = {model: row.get(f"share_model_{k}") or 0 for k, model in enumerate(CHOSEN_MODELS, 1)}
    return max(shares, key=shares.__getitem__) if any(shares.values()) else None
