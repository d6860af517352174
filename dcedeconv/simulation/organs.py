"""A simulated pair of kidneys and a simulated liver, with their true kinetic values.

The curves come from the models' differential equations, and not from the closed forms that the
fits use. The signal is that of a spoiled gradient echo.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lsim

from ..maps import FLOW_UNIT, VOLUME_UNIT
from . import scanner
from .abdomen import ARRIVAL_FRAME, FIELD_OF_VIEW_MM
from .anatomy import blood

HEMATOCRIT = 0.42
BLOOD_T1_S = 1.44
BLOOD_PEAK_MM = 2.5
SLAB_MM = 140.0  # The slab covers each organ completely.
EQUILIBRIUM_SIGNAL = 12_000.0
TIME_STEP_S = 0.1
FLOW_FACTORS = np.linspace(0.85, 1.15, 5)  # Each organ's flows vary from back to front.
TUBULAR_TRANSIT_S = 200.0
CELL_TRANSIT_S = 2000.0
GUT_TRANSIT_S = 14.0
GUT_DELAY_S = 4.0
Values = dict[str, float]  # Flows in mL/min/100mL, and volumes as fractions.
Inputs = dict[str, np.ndarray]  # The concentration in the plasma of each vessel, on the fine grid.


def solve_chain(
    times: np.ndarray, inflow: np.ndarray, outflows: tuple[float, float], transfer: float
) -> np.ndarray:
    """Return the content (time, 2) of a compartment, and of a second one that it fills.

    The `outflows` and the `transfer` from the first to the second are rates in 1/s.
    """
    rates = [[-outflows[0], 0], [transfer, -outflows[1]]]
    return lsim((rates, [[1], [0]], np.eye(2), [[0], [0]]), inflow, times)[1]


def perfuse_kidney(times: np.ndarray, inputs: Inputs, true: Values) -> np.ndarray:
    """Return the concentration in a kidney."""
    fp = true["fp"] / FLOW_UNIT
    filtered = true["ft"] / FLOW_UNIT / true["vp"]
    outflows = fp / true["vp"], 1 / TUBULAR_TRANSIT_S
    return solve_chain(times, fp * inputs["aorta"], outflows, filtered).sum(axis=1)


def perfuse_liver(times: np.ndarray, inputs: Inputs, true: Values) -> np.ndarray:
    """Return the concentration in a liver."""
    fp = true["fp"] / FLOW_UNIT
    uptake = true["khe"] / FLOW_UNIT / true["ve"]
    fraction = true["arterial_fraction"]
    inflow = fp * (fraction * inputs["aorta"] + (1 - fraction) * inputs["portal"])
    outflows = fp / true["ve"] + uptake, 1 / CELL_TRANSIT_S
    return solve_chain(times, inflow, outflows, uptake).sum(axis=1)


@dataclass(frozen=True)
class Organ:
    """An ellipsoid with its T1 in seconds and its mean kinetic values.

    Its centre and its radii are in mm, towards the right, the front and the head.
    """

    centre: tuple[float, float, float]
    radii: tuple[float, float, float]
    t1: float
    true: Values
    perfuse: Callable[[np.ndarray, Inputs, Values], np.ndarray]


ORGANS = {
    "kidney": {
        "left": Organ(
            (-72, -35, 0), (26, 28, 52), 1.2, {"fp": 170, "vp": 0.2, "ft": 35}, perfuse_kidney
        ),
        "right": Organ(
            (72, -35, 0), (26, 28, 52), 1.2, {"fp": 100, "vp": 0.2, "ft": 17}, perfuse_kidney
        ),
    },
    "liver": {
        "liver": Organ(
            (70, 25, 0),
            (62, 55, 60),
            0.6,
            {"fp": 70, "arterial_fraction": 0.25, "ve": 0.2, "khe": 15},
            perfuse_liver,
        )
    },
}
# The centre of each vessel in mm, towards the right and the front, and its radius.
VESSELS = {"aorta": (-12, -10, 12), "portal": (-22, 40, 10)}


@dataclass(frozen=True)
class OrganPhantom:
    """The images of a simulated scan by name, with the true values of each region."""

    images: dict[str, np.ndarray]
    affine: np.ndarray
    truth: dict[str, Values]


def simulate_vessels(times: np.ndarray, arrival: float) -> Inputs:
    """Return the plasma concentration in mM in the aorta and in the portal vein."""
    aorta = blood(times - arrival)
    aorta *= BLOOD_PEAK_MM / aorta.max() / (1 - HEMATOCRIT)
    rate = 2 / GUT_TRANSIT_S
    delayed = np.interp(times - GUT_DELAY_S, times, aorta)
    return {"aorta": aorta, "portal": rate * solve_chain(times, delayed, (rate, rate), rate)[:, 1]}


def simulate_organ(
    organ: str, shape: tuple[int, int, int], frames: int, dt: float, noise: float, seed: int
) -> OrganPhantom:
    """Simulate a scan of the `organ`, "kidney" or "liver", with a mask for each of its parts."""
    sizes = np.array([*FIELD_OF_VIEW_MM, SLAB_MM]) / shape
    affine = np.diag([*sizes, 1])
    affine[:3, 3] = -sizes * (np.array(shape) - 1) / 2
    places = np.moveaxis(np.indices(shape), 0, -1) * sizes + affine[:3, 3]
    fine = np.arange(0, frames * dt, TIME_STEP_S)
    frame_times = dt * np.arange(frames)
    inputs = simulate_vessels(fine, ARRIVAL_FRAME * dt)

    in_body = np.hypot(places[..., 0] / 155, places[..., 1] / 110) < 1
    t1 = 1.0 * in_body
    concentration = np.zeros((*shape, frames), np.float32)
    muscle = perfuse_kidney(fine, inputs, {"fp": 6, "vp": 0.02, "ft": 2})
    concentration[in_body] = np.interp(frame_times, fine, muscle)
    images: dict[str, np.ndarray] = {}
    truth = {}
    for name, part in ORGANS[organ].items():
        position = (places - part.centre) / part.radii
        inside = np.linalg.norm(position, axis=-1) < 1
        layer = ((position[..., 1] + 1) / 2 * FLOW_FACTORS.size).astype(int)
        for index, factor in enumerate(FLOW_FACTORS):
            voxels = inside & (layer == index)
            true = {key: value * (factor if value > 1 else 1) for key, value in part.true.items()}
            concentration[voxels] = np.interp(frame_times, fine, part.perfuse(fine, inputs, true))
            for key, value in true.items():
                images.setdefault(f"true_{key}", np.zeros(shape, np.float32))[voxels] = value
        t1[inside] = part.t1
        images[name] = inside.astype(np.uint8)
        truth[name] = dict(part.true)
        if "ft" in part.true:
            truth[name]["gfr"] = float(
                images["true_ft"][inside].sum() * sizes.prod() / 1000 / VOLUME_UNIT
            )
    for name in ("aorta", "portal") if organ == "liver" else ("aorta",):
        x, y, radius = VESSELS[name]
        distance = np.hypot(places[..., 0] - x, places[..., 1] - y)
        inside = distance <= max(radius, distance.min())
        concentration[inside] = np.interp(frame_times, fine, (1 - HEMATOCRIT) * inputs[name])
        t1[inside] = BLOOD_T1_S
        images[name] = inside.astype(np.uint8)

    r1 = 1 / np.where(t1 > 0, t1, 1)[..., None] + scanner.RELAXIVITY * concentration
    signal = EQUILIBRIUM_SIGNAL * (t1 > 0)[..., None] * scanner.echo(r1, scanner.FLIP_ANGLE)
    scan = scanner.magnitude(np.random.default_rng(seed), signal, noise)
    images |= {"scan": scan.astype(np.float32), "true_t1": t1.astype(np.float32)}
    return OrganPhantom(images, affine, truth)
