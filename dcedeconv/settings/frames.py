"""The frames that the options leave for the fit."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..support.defaults import MIN_FRAMES
from ..support.wording import count_noun


def mark_listed_frames(text: str | None, count: int) -> np.ndarray:
    """Turn a list such as 0,40-42,200- into a boolean for each of `count` frames."""
    chosen = np.zeros(count, bool)
    for part in filter(None, (text or "").split(",")):
        first, dash, last = part.partition("-")
        if max(int(first), int(last or 0)) >= count:
            raise InputError(
                f"--drop-frames names {part}, but the frames are numbered from 0 to {count - 1}.",
                "Correct the list.",
                code="frame_out_of_range",
            )
        chosen[int(first) : count if dash and not last else int(last or first) + 1] = True
    return chosen


def select_frames(settings: Any, count: int) -> np.ndarray:
    """Return the indices of the frames that --drop-frames and --pd-frames leave, out of `count`."""
    is_left_out = mark_listed_frames(settings.drop_frames, count)
    is_left_out[: settings.pd_frames or 0] = True
    kept = np.flatnonzero(~is_left_out)
    if kept.size < MIN_FRAMES:
        remedy = "Drop fewer frames." if kept.size < count else "Give the whole dynamic series."
        remedy = "Check --pd-frames." if settings.pd_frames else remedy
        raise InputError(
            f"Only {count_noun(kept.size, 'frame')} can be fitted, and at least {MIN_FRAMES} are "
            "needed.",
            remedy,
            code="too_few_frames",
        )
    if (settings.baseline_frames or 0) >= count:
        raise InputError(
            f"--baseline-frames is {settings.baseline_frames}, but there are only {count} frames.",
            "Give a lower number.",
            code="frame_out_of_range",
        )
    return kept
