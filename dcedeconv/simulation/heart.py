"""A simulated first pass through the heart, at rest or under stress, in short-axis slices.

The magnetisation is followed pulse by pulse, and the myocardium obeys the differential equations
of the exchange model. So the phantom shares no formula with the analysis.
"""

import numpy as np
from scipy import ndimage
from scipy.signal import lsim

from ..maps import FLOW_UNIT
from . import scanner
from .abdomen import ARRIVAL_FRAME, FIELD_OF_VIEW_MM
from .anatomy import blood
from .organs import HEMATOCRIT, TIME_STEP_S, OrganPhantom

# The sequence, with times in seconds and angles in degrees.
SATURATION_TIME_S = 0.1
TR_S = 0.0025
READOUT_PULSES = 24
FLIP_ANGLE = 14.0
PD_FLIP_ANGLE = 5.0
PD_FRAMES = 3
SLICE_MM = 12.0
EQUILIBRIUM_SIGNAL = 16_000.0

BLOOD_PEAK_MM = 1.5  # In the left ventricle, after about a quarter of the usual dose.
LUNG_TRANSIT_S = 6.0
CORONARY_DELAY_S = 2.0
BREATH_S = 4.3
SECTORS = "anterior", "anteroseptal", "inferoseptal", "inferior", "inferolateral", "anterolateral"
REST_FLOW = 55.0  # The plasma flow in mL/min/100mL.
FLOW_RESERVES = dict.fromkeys(SECTORS, 3.0) | {"inferior": 1.3}  # That sector has a stenosis.
MYOCARDIUM = {"vp": 0.06, "ps": 80.0, "ve": 0.2}
# The proton density, and the T1 in seconds.
BLOOD, MUSCLE, FAT, LUNG = (1.0, 1.6), (0.85, 1.05), (0.8, 0.28), (0.2, 1.2)
LUNG_BLOOD_FRACTION = 0.4


def perfuse_myocardium(times: np.ndarray, plasma: np.ndarray, flow: float) -> np.ndarray:
    """Return the concentration in a myocardium with this plasma flow."""
    fp, ps = flow / FLOW_UNIT, MYOCARDIUM["ps"] / FLOW_UNIT
    vp, ve = MYOCARDIUM["vp"], MYOCARDIUM["ve"]
    rates = [[-(fp + ps) / vp, ps / ve], [ps / vp, -ps / ve]]
    return lsim((rates, [[fp], [0]], [[1, 1]], [[0]]), plasma, times)[1]


def read_out(r1: np.ndarray, angle: float, is_saturated: bool) -> np.ndarray:
    """Return the signal at the centre of k-space, for an M0 of 1."""
    free_recovery = SATURATION_TIME_S - READOUT_PULSES * TR_S
    magnetisation = 1 - is_saturated * np.exp(-r1 * free_recovery)
    for _ in range(READOUT_PULSES):
        magnetisation = 1 - (1 - magnetisation * np.cos(np.radians(angle))) * np.exp(-TR_S * r1)
    return magnetisation * np.sin(np.radians(angle))


def acquire(tissue: tuple[float, float], concentration: np.ndarray) -> np.ndarray:
    """Return a tissue's signal in every frame. The first frames are proton-density images."""
    density, t1 = tissue
    r1 = 1 / t1 + scanner.RELAXIVITY * concentration
    frames = (
        read_out(r1[:PD_FRAMES], PD_FLIP_ANGLE, False),
        read_out(r1[PD_FRAMES:], FLIP_ANGLE, True),
    )
    return EQUILIBRIUM_SIGNAL * density * np.concatenate(frames)


def simulate_heart(
    shape: tuple[int, int, int],
    frames: int,
    dt: float,
    noise: float,
    seed: int,
    stress: bool = False,
    breathing: float = 0,
) -> OrganPhantom:
    """Simulate the scan, with masks of the heart, of the left ventricle and of six sectors."""
    sizes = np.array([*np.divide(FIELD_OF_VIEW_MM, shape[:2]), SLICE_MM])
    affine = np.diag([*sizes, 1])
    affine[:3, 3] = -sizes * (np.array(shape) - 1) / 2
    x, y, _ = np.indices(shape) * sizes[:, None, None, None] + affine[:3, 3, None, None, None]
    radius = np.hypot(x + 20, y)
    body = np.hypot(x / 150, y / 110)
    left = radius < 24
    wall = (radius < 36) & ~left
    right = (np.hypot((x - 22) / 30, y / 38) < 1) & (radius >= 36)
    sectors = wall * (1 + (np.degrees(np.arctan2(x + 20, y)) + 30) % 360 // 60).astype(np.uint8)

    times = dt * np.arange(frames)
    fine = np.arange(0, frames * dt, TIME_STEP_S)
    arrival = ARRIVAL_FRAME * dt + LUNG_TRANSIT_S

    def in_blood(at: np.ndarray) -> np.ndarray:
        return BLOOD_PEAK_MM * blood(at - arrival) / blood(fine).max()

    curves = {
        "fat": (body < 1, acquire(FAT, 0 * times)),
        "muscle": (body < 0.88, acquire(MUSCLE, 0 * times)),
        "lung": (
            body < 0.76,
            acquire(LUNG, LUNG_BLOOD_FRACTION * in_blood(times + LUNG_TRANSIT_S / 2)),
        ),
        "right": (right, acquire(BLOOD, 1.15 * in_blood(times + LUNG_TRANSIT_S))),
        "left": (left, acquire(BLOOD, in_blood(times))),
    }
    plasma = in_blood(fine - CORONARY_DELAY_S) / (1 - HEMATOCRIT)
    true_flow = np.zeros(shape, np.float32)
    truth = {}
    for label, name in enumerate(SECTORS, 1):
        flow = REST_FLOW * (FLOW_RESERVES[name] if stress else 1)
        concentration = np.interp(times, fine, perfuse_myocardium(fine, plasma, flow))
        curves[name] = sectors == label, acquire(MUSCLE, concentration)
        true_flow[sectors == label] = flow
        truth[name] = {"fp": flow, **MYOCARDIUM}
    signal = np.zeros((*shape, frames), np.float32)
    for inside, curve in curves.values():
        signal[inside] = curve
    for frame, time in enumerate(times) if breathing else ():
        # The heart follows each breath fully, and the chest wall hardly at all.
        shift = (
            breathing / 2 * np.sin(2 * np.pi * time / BREATH_S) * np.clip(1.6 - 1.5 * body, 0, 1)
        )
        places = np.indices(shape, float)
        places[1] -= shift / sizes[1]
        signal[..., frame] = ndimage.map_coordinates(
            signal[..., frame], places, order=1, mode="nearest"
        )
    signal *= np.exp(y / 150)[..., None]  # The coil lies on the chest.
    images = {
        "scan": scanner.magnitude(np.random.default_rng(seed), signal, noise).astype(np.float32),
        "sectors": sectors * ((radius > 26) & (radius < 34)).astype(np.uint8),
        "ventricle": (radius < 16).astype(np.uint8),
        "heart": ((radius < 40) | right).astype(np.uint8),
        "true_fp": true_flow,
    }
    return OrganPhantom(images, affine, truth)


def describe_sequence(frames: int) -> dict[str, object]:
    """Return the fields of the scan's sidecar."""
    return {
        "ScanOptions": "SR\\CT",
        "InversionTime": SATURATION_TIME_S,
        "RepetitionTimeExcitation": TR_S,
        "FlipAngle": PD_FRAMES * [PD_FLIP_ANGLE] + (frames - PD_FRAMES) * [FLIP_ANGLE],
    }
