"""A simulated abdomen with known truth. Its curves share no code with the estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import gammaincc
from scipy.stats import gamma

from . import __version__
from .errors import SettingsError
from .files.images.nifti import check_limits
from .files.images.output import new_grid, write_image
from .files.results import PROGRAM, ResultFolder
from .maps import FLOW_UNIT, VOLUME_UNIT
from .report.record import write_record

FIELD_OF_VIEW = 340.0, 255.0  # mm, right to left and back to front
SLICE = 5.0  # mm
STEP = 0.02  # s, the fine grid of the convolution
BLOOD_PEAK = 900.0  # signal units
ARRIVAL = 7.4  # frames
RECORD = "phantom.json"
IMAGES = "scan", "aorta", "labels", "true_beta", "true_delay", "true_volume", "true_mtt"


@dataclass(frozen=True)
class Tissue:
    """Ellipses are (right, anterior, half width, half depth) in mm; later tissues cover earlier."""

    name: str
    ellipses: list[tuple[float, float, float, float]]
    baseline: float
    beta: float  # mL/min/100mL
    delay: float  # s
    survival: Callable[[np.ndarray], np.ndarray]


def leaky(order: float, transit: float, leak: float, back: float) -> Callable:
    """Gamma transit times through vessels, and a share that leaks and returns slowly."""
    return lambda t: (1 - leak) * gammaincc(order, order * t / transit) + leak * np.exp(-t / back)


TISSUES = [
    Tissue("fat", [(0, 0, 158, 112)], 260, 4, 6, leaky(1, 25, 0.5, 300)),
    Tissue("muscle", [(0, 0, 144, 98)], 160, 14, 4.5, leaky(1, 15, 0.5, 160)),
    Tissue("liver", [(72, 38, 60, 44)], 190, 95, 9, leaky(2, 18, 0.12, 80)),
    Tissue(
        "kidney cortex",
        [(72, -42, 28, 32), (-72, -42, 28, 32)],
        140,
        320,
        1.2,
        leaky(1, 7, 0.16, 110),
    ),
    Tissue(
        "kidney medulla",
        [(68, -40, 15, 19), (-68, -40, 15, 19)],
        120,
        90,
        3.5,
        leaky(2, 16, 0.4, 150),
    ),
    Tissue("tumour rim", [(-66, 42, 36, 32)], 130, 70, 2.5, leaky(1, 12, 0.4, 70)),
    Tissue("necrotic core", [(-66, 42, 16, 14)], 110, 0, 0, leaky(1, 1, 0, 1)),
    Tissue("aorta", [(-10, -12, 13, 13)], 150, 0, 0, leaky(1, 1, 0, 1)),
]


@dataclass(frozen=True)
class Phantom:
    """`images` are (x, y, z), and the scan (x, y, z, frame). Label k is TISSUES[k - 1]."""

    images: dict[str, np.ndarray]
    affine: np.ndarray


def blood(t: np.ndarray) -> np.ndarray:
    """A first pass, a second, and slow clearance."""
    passes = gamma.pdf(t, 4, scale=2.4) + 0.3 * gamma.pdf(t - 16, 4, scale=3.5)
    return passes + 0.02 * gamma.cdf(t - 10, 3, scale=7) * np.exp(-t / 350)


def simulate(
    shape: tuple[int, int, int], frames: int, dt: float, noise: float, seed: int
) -> Phantom:
    rng = np.random.default_rng(seed)
    sizes = [FIELD_OF_VIEW[0] / shape[0], FIELD_OF_VIEW[1] / shape[1], SLICE]
    affine = np.diag([-sizes[0], *sizes[1:], 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    x, y, z = np.moveaxis(
        np.moveaxis(np.indices(shape), 0, -1) @ affine[:3, :3] + affine[:3, 3], -1, 0
    )
    taper = 1 + 0.3 * (z / (SLICE * shape[2] / 2)) ** 2  # organs narrow towards the end slices
    labels = np.zeros(shape, np.uint8)
    for label, tissue in enumerate(TISSUES, 1):
        for right, front, width, depth in tissue.ellipses:
            distance = ((x - right) / width) ** 2 + ((y - front) / depth) ** 2
            labels[distance * (taper if 2 < label < len(TISSUES) else 1) <= 1] = label
    aorta = labels == len(TISSUES)

    since_arrival = (np.arange(frames) - ARRIVAL) * dt
    fine = np.arange(0, since_arrival[-1] + STEP, STEP)
    arterial = blood(fine) * BLOOD_PEAK / blood(np.arange(0, 30, STEP)).max()
    phases = rng.uniform(0, 2 * np.pi, 3)
    flow_texture = 1 + 0.2 * np.sin(x / 17 + phases[0]) * np.sin(y / 13 + z / 20 + phases[1])
    delay_texture = 1 + 0.25 * np.sin(x / 30 + y / 40 + phases[2])
    beta, delay, mtt = np.zeros((3, *shape), np.float32)
    scan = np.zeros((*shape, frames), np.float32)
    for label, tissue in enumerate(TISSUES, 1):
        inside, survival = labels == label, tissue.survival(fine)
        survival[0] /= 2  # the trapezoid rule
        unit_curve = STEP * fftconvolve(arterial, survival)[: fine.size]
        beta[inside] = tissue.beta * flow_texture[inside]
        delay[inside] = tissue.delay * delay_texture[inside]
        mtt[inside] = STEP * survival.sum() * (tissue.beta > 0)
        curves = np.interp(since_arrival - delay[inside, None], fine, unit_curve)
        scan[inside] = tissue.baseline + beta[inside, None] / FLOW_UNIT * curves
    scan[aorta] += np.interp(since_arrival, fine, arterial)
    for frame in np.moveaxis(scan, -1, 0):  # Rician: the magnitude of a noisy complex signal
        frame[:] = np.hypot(rng.normal(frame, noise), rng.normal(0, noise, shape))
    volume = beta * mtt * np.float32(VOLUME_UNIT / FLOW_UNIT)
    arrays = (
        np.round(scan).astype(np.int16),
        aorta.astype(np.uint8),
        labels,
        beta,
        delay,
        volume,
        mtt,
    )
    return Phantom(dict(zip(IMAGES, arrays, strict=True)), affine)


def write_phantom(
    folder: Path,
    *,
    shape: tuple[int, int, int],
    frames: int,
    dt: float,
    noise: float,
    seed: int,
    overwrite: bool,
) -> None:
    check_limits(folder, frames, int(np.prod(shape)), 16 * frames * int(np.prod(shape)))
    if (frames - 1 - ARRIVAL) * dt < 20:
        raise SettingsError("The scan would end within 20 s of the bolus. Raise --frames or --dt.")
    names = [f"{name}.nii.gz" for name in IMAGES]
    with ResultFolder(folder, RECORD, names).replacing(names, overwrite) as staging:
        phantom = simulate(shape, frames, dt, noise, seed)
        grid = new_grid(shape, phantom.affine)
        for name, data in phantom.images.items():
            flat = data.reshape(-1, *data.shape[3:], order="F").T
            step = dt if name == "scan" else 0
            write_image(staging / f"{name}.nii.gz", grid, flat, f"simulated {name}", step)
        record = {
            "program": PROGRAM,
            "version": __version__,
            "note": "Simulated data: no patient was scanned.",
            "settings": {"shape": shape, "frames": frames, "dt": dt, "noise": noise, "seed": seed},
            "labels": {str(label): tissue.name for label, tissue in enumerate(TISSUES, 1)},
        }
        write_record(staging / RECORD, record)
