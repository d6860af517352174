"""What is assumed of tissue before its curve is seen: shapes of f, and arterial delays.

The families, their weights and their ranges were tuned on the tuning shapes of
benchmarks/tissues.py, then rounded. The priors on transit times were kept wider than the tuning
asked for.
"""

from dataclasses import dataclass

import numpy as np

from ..basis import erlang_survival, laguerre

MOST_TERMS = 8
LOG_STEP = np.log(2) / 2
SCALES = np.exp(-LOG_STEP * np.arange(17))  # 1 to 1/256 per second

DECAY = 0.95  # each Laguerre term is this much less free than the one before
STRETCH = 0.7  # SD of the true scale around a grid scale, in steps of that grid
QUICKER = 1.0, 3.5, 5.0  # rates of the pairs of slow terms: leakage, fast exchange, and tubules
SLOW = 2 * len(QUICKER)  # slow terms in the first minutes
SLOW_SD = 0.22, 0.15, 0.12, 0.12  # of the first two pairs, as shares of the flow
HUMPS = (60, 8, 0.08, 0.03), (130, 6, 0.035, 0.025)  # in a kidney: peak (s), order, height, SD
SLOW_TIME = 150.0  # s, 1 / a of the first slow terms unless the scan is short
INNER_TRANSITS = 2.5, 200.0  # s: a scale outside these is at the end of its range
USUAL_DELAYS = 0.0, 8.0  # s: the prior is flat here
DELAY_DECAYS = 1.0, 4.0  # s in which it falls by a factor e, before and after
RAREST_DELAY = -4.0  # its log never falls below this, so that the data can win anywhere


FEW, USUAL, MANY = range(3)  # the noisier a curve, the fewer shapes it can tell apart
Span = tuple[float, float] | None  # s, the shortest and the longest transit time that are tried


@dataclass(frozen=True)
class Family:
    """Expansions of `terms` terms, centred on the Erlang survival function of `order`."""

    order: int
    terms: int
    leak: float  # share of the centre that is the first slow term
    weight: float
    typical: float  # s, the median of a log-normal prior on the transit time
    spans: tuple[Span, Span, Span]  # among FEW, USUAL and MANY shapes
    freedom: float = 0  # SD of the first Laguerre term around the centre, as a share of the flow
    slow: tuple[float, float] = 1, 0  # factors on SLOW_SD, for each pair
    spread: float = 1  # the log SD of the transit time
    stride: int = 2  # takes every stride-th of the scales
    renal: bool = False  # f rises again, as the filtrate passes the tubules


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


def slow_scales(duration: float) -> list[float]:
    """Scales of the slow terms, which come in pairs: more of them as the scan gets longer."""
    times = [min(duration / 2, SLOW_TIME)]
    while 3 * times[-1] < duration:
        times.append(4 * times[-1])
    return [1 / time for time in (*np.divide(times[0], QUICKER).tolist(), *times[1:])]


def humps(slow_scales: list[float], duration: float) -> np.ndarray:
    """The `HUMPS` at unit height, as weights (hump, slow term) that add up to 0."""
    t = np.linspace(0, 1, 200) ** 2 * duration  # densest where f(0) is settled
    terms = np.concatenate([laguerre(t, a, 2) / np.sqrt(2 * a) for a in slow_scales[: SLOW // 2]])
    changes = np.eye(SLOW)[1:] - np.eye(SLOW)[0]
    design = changes @ terms
    wanted = np.array([(t / peak * np.exp(1 - t / peak)) ** order for peak, order, *_ in HUMPS])
    gram = design @ design.T + 1e-5 * np.eye(SLOW - 1)
    return np.linalg.solve(gram, design @ wanted.T).T @ changes


def shapes(tier: int, scales: np.ndarray, tubules: np.ndarray, most: int) -> list[Shape]:
    """Each family at each of its scales, with the `humps` and at most `most` terms at the scale."""
    slow, unit, tubules = SLOW, np.eye(SLOW + most), np.pad(tubules, [(0, 0), (0, most)])
    heights, spreads = np.transpose(HUMPS)[2:]
    found = []
    for family in FAMILIES.values():
        if (span := family.spans[tier]) is None or family.order > most:
            continue
        order, terms = family.order, min(family.terms, most)
        vessels, longer = (np.r_[[0] * slow, erlang_survival(k, most)] for k in (order, order + 1))
        sd = [family.slow[k // 2] * each for k, each in enumerate(SLOW_SD)] + [0] * (slow - 4)
        sd += [family.freedom * DECAY**k for k in range(terms if family.freedom else 0)]
        deviations = (np.array(sd)[:, None] * (unit[: len(sd)] - vessels))[np.flatnonzero(sd)]
        if order < terms:  # the derivative in log(a) reaches the scales between the grid's
            stretch = STRETCH * LOG_STEP * family.stride * order * (longer - vessels)
            deviations = np.vstack([deviations, stretch])
        mean = (1 - family.leak) * vessels + family.leak * unit[0]
        if family.renal:
            mean = mean + heights @ tubules
            deviations = np.vstack([deviations, spreads[:, None] * tubules])

        transit, (shortest, longest) = order / scales, span
        inside = np.flatnonzero((transit > 0.99 * shortest) & (transit < 1.01 * longest))
        chosen = inside[:: family.stride].tolist() if scales.size > 1 else [0]
        for index in chosen:
            unusual = np.log(transit[index] / family.typical) / family.spread
            weight = np.log(family.weight * family.stride) - unusual**2 / 2
            at_limit = (
                scales.size > 1 and not INNER_TRANSITS[0] < transit[index] < INNER_TRANSITS[1]
            )
            found.append(Shape(index, mean, deviations, weight, at_limit))
    return found


def log_delay_prior(delays: np.ndarray) -> np.ndarray:
    early = np.minimum(delays - USUAL_DELAYS[0], 0) / DELAY_DECAYS[0]
    late = np.minimum(USUAL_DELAYS[1] - delays, 0) / DELAY_DECAYS[1]
    return np.maximum(early + late, RAREST_DELAY)
