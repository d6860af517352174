"""The statistics of a trial: the repeatability of a measure, and the mean change of a group."""

from collections.abc import Sequence
from typing import Any

import numpy as np

RC_FACTOR = 2.77  # 95 % of the differences between two repeats lie within 1.96 sqrt(2) SDs.
CONFIDENCE_QUANTILES = 0.025, 0.975
# The unit and the meaning of each figure of `repeatability`, of `mean_change` and of `contrast`.
REPEATABILITY_FIGURES = {
    "subjects": ("subjects", "The number of subjects behind the figures of this row"),
    "wcv_percent": ("%", "Within-subject CV: the root of the mean of variance / mean squared"),
    "rc_percent": ("%", "Repeatability coefficient: 2.77 wcv_percent"),
    "icc": ("fraction", "One-way intraclass correlation, ICC(1,1)"),
    "wcv_low_percent": ("%", "Lower limit of the 95 % confidence interval of wcv_percent"),
    "wcv_high_percent": ("%", "Upper limit of the 95 % confidence interval of wcv_percent"),
    "rc_fall_percent": ("%", "A fall beyond this is a real change, at the 95 % level"),
    "rc_rise_percent": ("%", "A rise beyond this is a real change, at the 95 % level"),
}
MEAN_CHANGE_FIGURES = {
    "subjects": ("subjects", "The number of subjects behind the figures of this row"),
    "change_percent": (
        "%",
        "The change as a percentage of the baseline, for measures that are positive",
    ),
    "low_percent": ("%", "Lower limit of the 95 % t interval of the change or the difference"),
    "high_percent": ("%", "Upper limit of the 95 % t interval of the change or the difference"),
}
CONTRAST_FIGURES = {
    "reference_subjects": ("subjects", "The number of subjects in the reference group"),
    "difference_percent": ("%", "The ratio of the two groups' geometric mean changes, minus 1"),
    "p": ("", "The p value of Welch's test. It is not corrected for multiple tests"),
}


def repeatability(
    subjects: Sequence[Sequence[float]], is_ratio_scale: bool = True
) -> dict[str, Any]:
    """Return the repeatability of a measure, from two or more values of each subject.

    A figure that the values do not define is None. Percentages need positive values of a measure
    on a ratio scale. `pairs` is the degrees of freedom, which is the number of pairs of repeats.
    """
    from scipy.stats import chi2, t

    counts = np.array([len(values) for values in subjects])
    means = np.array([np.mean(values) for values in subjects])
    variances = np.array([np.var(values, ddof=1) for values in subjects])
    pairs = int(np.sum(counts - 1))
    figures = {
        "subjects": len(subjects),
        "pairs": pairs,
        "icc": intraclass_correlation(counts, means, variances),
    }
    figures |= dict.fromkeys(["wcv_percent", "rc_percent", "rc_fall_percent", "rc_rise_percent"])
    if not is_ratio_scale or (means <= 0).any():
        return figures
    wcv = float(100 * np.sqrt(np.mean(variances / means**2)))
    interval_factors = np.sqrt(pairs / chi2.ppf(CONFIDENCE_QUANTILES[::-1], pairs))
    low, high = (wcv * interval_factors).tolist()
    if min(map(min, subjects)) > 0:
        # The errors of perfusion are proportional, so they are normal on the log scale.
        log_variances = np.array([np.var(np.log(values), ddof=1) for values in subjects])
        log_sd = np.sqrt((counts - 1) @ log_variances / pairs)
        with np.errstate(over="ignore"):
            low, high = (100 * np.sqrt(np.expm1((log_sd * interval_factors) ** 2))).tolist()
        limit = np.sqrt(2) * t.ppf(CONFIDENCE_QUANTILES[1], pairs) * log_sd
        figures |= {
            "rc_fall_percent": float(100 * np.expm1(-limit)),
            "rc_rise_percent": float(100 * np.expm1(limit)),
        }
    return figures | {
        "wcv_percent": wcv,
        "rc_percent": RC_FACTOR * wcv,
        "wcv_low_percent": low,
        "wcv_high_percent": high if np.isfinite(high) else None,
    }


def mean_change(ratios: Sequence[float]) -> dict[str, Any]:
    """Return the geometric mean of positive ratios as a change in percent, with its t interval."""
    from scipy.stats import t

    if not len(ratios):
        return {"subjects": 0, "change_percent": None}
    logs = np.log(ratios)
    figures = {"subjects": logs.size, "change_percent": float(100 * np.expm1(logs.mean()))}
    if logs.size > 1:
        margins = t.ppf(CONFIDENCE_QUANTILES, logs.size - 1) * logs.std(ddof=1) / np.sqrt(logs.size)
        low, high = (100 * np.expm1(logs.mean() + margins)).tolist()
        figures |= {"low_percent": low, "high_percent": high}
    return figures


def contrast(ratios: Sequence[float], reference: Sequence[float]) -> dict[str, Any]:
    """Compare the positive ratios of two groups by Welch's test on their logarithms.

    The interval and p need two subjects in each group, and some scatter.
    """
    from scipy.stats import t

    figures: dict[str, Any] = {"subjects": len(ratios), "reference_subjects": len(reference)}
    figures |= dict.fromkeys(["difference_percent", "low_percent", "high_percent", "p"])
    if not (ratios and reference):
        return figures
    groups = np.log(ratios), np.log(reference)
    difference = groups[0].mean() - groups[1].mean()
    figures["difference_percent"] = float(100 * np.expm1(difference))
    sizes = np.array([logs.size for logs in groups])
    if sizes.min() < 2 or not any(map(np.ptp, groups)):
        return figures
    variances_of_means = np.array([logs.var(ddof=1) for logs in groups]) / sizes
    error = np.sqrt(variances_of_means.sum())
    freedom = error**4 / np.sum(variances_of_means**2 / (sizes - 1))
    limits = difference + error * t.ppf(CONFIDENCE_QUANTILES, freedom)
    figures["low_percent"], figures["high_percent"] = (100 * np.expm1(limits)).tolist()
    return figures | {"p": float(2 * t.sf(abs(difference) / error, freedom))}


def intraclass_correlation(
    counts: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> float | None:
    """Return ICC(1,1), from a one-way analysis of variance whose groups may differ in size."""
    if counts.size < 2:
        return None
    total = counts.sum()
    within = (counts - 1) @ variances / (total - counts.size)
    between = counts @ (means - counts @ means / total) ** 2 / (counts.size - 1)
    size = (total - counts @ counts / total) / (counts.size - 1)
    spread = between + (size - 1) * within
    return float((between - within) / spread) if spread > 0 else None
