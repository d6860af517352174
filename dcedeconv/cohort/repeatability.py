"""How well a measure repeats, from each subject's values at visits with no change between."""

from collections.abc import Sequence

import numpy as np

RC = 2.77  # 1.96 sqrt(2): 95 % of the differences between two repeats lie within so many wCV


def repeatability(subjects: Sequence[Sequence[float]]) -> dict[str, float | None]:
    """Each subject has two or more values. A figure that they do not define is None."""
    counts = np.array([len(values) for values in subjects])
    means = np.array([np.mean(values) for values in subjects])
    variances = np.array([np.var(values, ddof=1) for values in subjects])
    wcv = float(100 * np.sqrt(np.mean(variances / means**2))) if (means > 0).all() else None
    return {
        "subjects": len(subjects),
        "wcv_percent": wcv,
        "rc_percent": None if wcv is None else RC * wcv,
        "icc": icc(counts, means, variances),
    }


def icc(counts: np.ndarray, means: np.ndarray, variances: np.ndarray) -> float | None:
    """ICC(1,1), from a one-way analysis of variance whose groups may differ in size."""
    if counts.size < 2:
        return None
    total = counts.sum()
    within = (counts - 1) @ variances / (total - counts.size)
    between = counts @ (means - counts @ means / total) ** 2 / (counts.size - 1)
    size = (total - counts @ counts / total) / (counts.size - 1)
    spread = between + (size - 1) * within
    return float((between - within) / spread) if spread > 0 else None
