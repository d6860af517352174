"""What is assumed of tissue before its curve is seen: shapes of f, and arterial delays.

The weights and SDs were tuned on the tuning shapes of benchmarks/tissues.py and on OSIPI's
vectors, then rounded. The prior on transit times was kept wider than the tuning asked for.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..basis import erlang_survival

MOST_TERMS = 8
LOG_STEP = np.log(2) / 2
SCALES = np.exp(-LOG_STEP * np.arange(17))  # 1 to 1/256 per second

DECAY = 0.95  # each Laguerre term is this much less free than the one before
STRETCH = 0.7  # SD of the true scale around a grid scale, in steps of that grid
SLOW = 4  # slow terms in the first minutes: a pair for leakage, and a quicker pair
SLOW_SD = 0.22, 0.15, 0.12, 0.12  # of each, as shares of the flow
QUICKER = 3.5  # the second pair serves tubules and fast exchange
SLOW_TIME = 150.0  # s, 1 / a of the first slow terms unless the scan is short
TYPICAL_TRANSIT = 35.0  # s, the median of a log-normal prior
TRANSIT_SPREAD = 1.1  # its log SD: 95 % of transit times lie between 4 and 300 s
INNER_TRANSITS = 2.5, 200.0  # s: a scale outside these is at the end of its range
USUAL_DELAYS = 0.0, 8.0  # s: the prior is flat here
DELAY_DECAYS = 1.0, 4.0  # s in which it falls by a factor e, before and after
RAREST_DELAY = -4.0  # its log never falls below this, so that the data can win anywhere


@dataclass(frozen=True)
class Family:
    """Expansions of `terms` terms, centred on the Erlang survival function of `order`."""

    order: float  # between whole numbers, a mixture of the two
    terms: int
    freedom: float  # SD of the first Laguerre term around that centre, as a share of the flow
    leak: float  # share of the centre that is the first slow term
    weight: float
    transit_times: tuple[float, float]  # s, the shortest and the longest
    stride: int  # takes every stride-th of the scales
    typical: float = TYPICAL_TRANSIT
    spread: float = TRANSIT_SPREAD
    slow: float = 1
    mid: float = 0


COMPARTMENT = Family(1, 2, 0, 0, 1, (2, 256), 2)
PARALLEL = Family(1, 6, 0.11, 0.12, 0.45, (4, 64), 2)  # several compartments side by side
SHOULDER = Family(3, 8, 0.055, 0.06, 0.9, (6, 100), 2)
PLUG = Family(7, 8, 0.06, 0.3, 0.75, (7, 28), 1)

# The noisier a curve, the fewer shapes it can tell apart, and the fewer are tried.
FEW = [
    COMPARTMENT,
    replace(PARALLEL, transit_times=(8, 32), weight=0.55),
    replace(SHOULDER, transit_times=(8, 70)),
    replace(PLUG, transit_times=(9, 20), stride=2),
]
USUAL = [COMPARTMENT, PARALLEL, SHOULDER, PLUG]
MANY = [
    replace(COMPARTMENT, transit_times=(1, 256), stride=1),
    Family(1, 8, 0.2, 0, 0.25, (1, 128), 2),
    *USUAL[1:],
]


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
    return [1 / time for time in (times[0], times[0] / QUICKER, *times[1:])]


def centre(order: float, terms: int) -> np.ndarray:
    whole, part = int(order), order % 1
    return (1 - part) * erlang_survival(whole, terms) + part * erlang_survival(whole + 1, terms)


def shapes(families: list[Family], scales: np.ndarray, slow: int, most: int) -> list[Shape]:
    """Each family at each of its scales, with `slow` slow terms and at most `most` others."""
    unit = np.eye(slow + most)
    found = []
    for family in (family for family in families if family.order <= most):
        order, terms = family.order, min(family.terms, most)
        vessels, longer = (np.r_[[0] * slow, centre(k, most)] for k in (order, order + 1))
        sd = [(family.slow if k < 2 else family.mid) * SLOW_SD[k] for k in range(slow)]
        sd += [family.freedom * DECAY**k for k in range(terms if family.freedom else 0)]
        deviations = np.array(sd)[:, None] * (unit[: len(sd)] - vessels)
        if order < terms:  # the derivative in log(a) reaches the scales between the grid's
            stretch = STRETCH * LOG_STEP * family.stride * order * (longer - vessels)
            deviations = np.vstack([deviations, stretch])
        mean = (1 - family.leak) * vessels + family.leak * unit[0]

        transit, (shortest, longest) = order / scales, family.transit_times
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
