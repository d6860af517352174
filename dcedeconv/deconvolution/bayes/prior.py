"""What is assumed of tissue before its curve is seen: shapes of f, and arterial delays.

The families, their weights and their ranges were tuned on the tuning shapes of
benchmarks/tissues.py, then rounded. The priors on transit times were kept wider than the tuning
asked for.
"""

from dataclasses import dataclass

import numpy as np

from ..basis import erlang_survival, laguerre

MAX_TERMS = 8
LOG_SCALE_STEP = np.log(2) / 2
SCALES = np.exp(-LOG_SCALE_STEP * np.arange(17))  # The scales a, from 1 to 1/256 per second.

TERM_SD_RATIO = 0.95  # Each Laguerre term has this fraction of the prior SD of the term before it.
SCALE_SD_STEPS = 0.7  # The SD of the true scale around a scale of the grid, in steps of the grid.
# The rates of the pairs of slow terms: leakage, fast exchange and tubules.
SLOW_RATE_FACTORS = 1.0, 3.5, 5.0
SLOW_TERM_COUNT = 2 * len(
    SLOW_RATE_FACTORS
)  # The number of slow terms that are fitted to the first minutes.
# The prior SDs of the first two pairs, as fractions of the flow.
SLOW_TERM_SDS = 0.22, 0.15, 0.12, 0.12
# The two later rises of f in a kidney. Each is (peak time in s, order, height, SD).
RENAL_HUMPS = (60, 8, 0.08, 0.03), (130, 6, 0.035, 0.025)
SLOW_TIME_CONSTANT_S = 150.0  # This is 1 / a of the first slow terms, unless the scan is short.
INNER_TRANSIT_TIMES_S = 2.5, 200.0  # A transit time outside these gets the flag SCALE_AT_LIMIT.


# The three sets of shapes. The noisier a curve is, the fewer shapes it can tell apart.
FEW, USUAL, MANY = range(3)
# The shortest and the longest transit time that are tried, in seconds.
Span = tuple[float, float] | None


@dataclass(frozen=True)
class Family:
    """A family of impulse responses with `terms` terms, centred on `order`
    compartments in series.
    """

    order: int
    terms: int
    leak: float  # The fraction of the centre that is the first slow term.
    weight: float  # The prior weight of the family.
    typical: float  # The median of a log-normal prior on the transit time, in seconds.
    # The transit times that are tried among the FEW, the USUAL and the MANY shapes.
    spans: tuple[Span, Span, Span]
    # The SD of the first Laguerre term around the centre, as a fraction of the flow.
    freedom: float = 0
    # The factors on the prior SDs of the first two pairs of slow terms.
    slow: tuple[float, float] = 1, 0
    spread: float = 1  # The SD of the logarithm of the transit time.
    stride: int = 2  # The family uses every stride-th scale.
    renal: bool = False  # Whether f rises again as the filtrate passes through the tubules.


FAMILIES = {
    "compartment": Family(1, 2, 0, 1.1, 40, ((2, 256),) * 3, spread=0.8),
    "closed compartment": Family(1, 2, 0, 0.85, 22, (None, None, (16, 128)), slow=(0.2, 0)),
    "leaky compartment": Family(1, 2, 0.22, 0.8, 22, (None, None, (16, 32)), slow=(0.8, 0)),
    "exchange": Family(1, 2, 0.15, 2.8, 13, ((8, 32), (8, 32), (8, 32)), slow=(0.8, 1)),
    "parallel": Family(1, 6, 0.12, 0.3, 23, ((32, 32), (8, 32), (8, 64)), freedom=0.11),
    "free": Family(1, 8, 0, 0.4, 27, (None, (32, 32), (1, 128)), freedom=0.2, spread=0.8),
    "two in series": Family(2, 3, 0.15, 2.9, 21, (None, (11, 23), (11, 46)), slow=(0.9, 0.6)),
    "closed two": Family(2, 3, 0, 0.55, 26, (None, (5, 6), (5, 6)), slow=(0.2, 0)),
    "shoulder": Family(3, 8, 0.06, 1.15, 29, ((12, 24), (12, 48), (6, 48)), freedom=0.055),
    "closed four": Family(4, 5, 0, 0.7, 25, ((5, 6), (5, 6), (5, 46)), slow=(0.2, 0)),
    "five": Family(5, 6, 0.3, 1.7, 21, (None, None, (7, 10)), slow=(0.9, 0.3), stride=1),
    "kidney": Family(2, 3, 0.1, 4.5, 6, ((5, 9), (5, 9), None), 0, (0.25, 0), 0.6, 1, renal=True),
    "plug": Family(7, 8, 0.3, 2.5, 21, ((7, 20), (7, 14), (7, 28)), freedom=0.06, stride=1),
}


@dataclass(frozen=True)
class Shape:
    """A Gaussian prior on f = beta (mean + u @ deviations), with u standard normal.

    `mean` and each deviation weight the slow terms and then the terms at the scale, all
    normalised to 1 at t = 0. Every deviation is 0 at t = 0, so f(0) = beta.
    """

    scale: int  # an index into the model's scales
    mean: np.ndarray
    deviations: np.ndarray
    log_weight: float
    at_limit: bool


def choose_slow_scales(duration: float) -> list[float]:
    """Return the scale of each pair of slow terms, in 1/s. A longer scan gets more pairs."""
    times = [min(duration / 2, SLOW_TIME_CONSTANT_S)]
    while 3 * times[-1] < duration:
        times.append(4 * times[-1])
    return [1 / time for time in (*np.divide(times[0], SLOW_RATE_FACTORS).tolist(), *times[1:])]


def fit_renal_humps(slow_scales: list[float], duration: float) -> np.ndarray:
    """Express each renal hump of unit height as weights (hump, slow term) that add up to 0."""
    t = np.linspace(0, 1, 200) ** 2 * duration  # densest where f(0) is settled
    terms = np.concatenate(
        [laguerre(t, a, 2) / np.sqrt(2 * a) for a in slow_scales[: SLOW_TERM_COUNT // 2]]
    )
    changes = np.eye(SLOW_TERM_COUNT)[1:] - np.eye(SLOW_TERM_COUNT)[0]
    design = changes @ terms
    wanted = np.array(
        [(t / peak * np.exp(1 - t / peak)) ** order for peak, order, *_ in RENAL_HUMPS]
    )
    gram = design @ design.T + 1e-5 * np.eye(SLOW_TERM_COUNT - 1)
    return np.linalg.solve(gram, design @ wanted.T).T @ changes


def list_shapes(tier: int, scales: np.ndarray, tubules: np.ndarray, max_terms: int) -> list[Shape]:
    """List each family's shape at each of its scales, with at most `max_terms` terms at the scale.

    `tier` is FEW, USUAL or MANY, and `tubules` holds the weights of the renal humps.
    """
    slow_count = SLOW_TERM_COUNT
    identity = np.eye(SLOW_TERM_COUNT + max_terms)
    tubules = np.pad(tubules, [(0, 0), (0, max_terms)])
    heights, spreads = np.transpose(RENAL_HUMPS)[2:]
    shapes = []
    for family in FAMILIES.values():
        if (span := family.spans[tier]) is None or family.order > max_terms:
            continue
        order = family.order
        terms = min(family.terms, max_terms)
        vessels, longer = (
            np.r_[[0] * slow_count, erlang_survival(k, max_terms)] for k in (order, order + 1)
        )
        sd = [family.slow[k // 2] * each for k, each in enumerate(SLOW_TERM_SDS)] + [0] * (
            slow_count - 4
        )
        sd += [family.freedom * TERM_SD_RATIO**k for k in range(terms if family.freedom else 0)]
        deviations = (np.array(sd)[:, None] * (identity[: len(sd)] - vessels))[np.flatnonzero(sd)]
        if order < terms:  # the derivative in log(a) reaches the scales between the grid's
            stretch = SCALE_SD_STEPS * LOG_SCALE_STEP * family.stride * order * (longer - vessels)
            deviations = np.vstack([deviations, stretch])
        mean = (1 - family.leak) * vessels + family.leak * identity[0]
        if family.renal:
            mean = mean + heights @ tubules
            deviations = np.vstack([deviations, spreads[:, None] * tubules])

        transit = order / scales
        (shortest, longest) = span
        inside = np.flatnonzero((transit > 0.99 * shortest) & (transit < 1.01 * longest))
        chosen = inside[:: family.stride].tolist() if scales.size > 1 else [0]
        for index in chosen:
            unusual = np.log(transit[index] / family.typical) / family.spread
            weight = np.log(family.weight * family.stride) - unusual**2 / 2
            at_limit = (
                scales.size > 1
                and not INNER_TRANSIT_TIMES_S[0] < transit[index] < INNER_TRANSIT_TIMES_S[1]
            )
            shapes.append(Shape(index, mean, deviations, weight, at_limit))
    return shapes
