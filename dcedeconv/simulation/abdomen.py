"""The simulated scan and its truth."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

from ..maps import FLOW_UNIT, VOLUME_UNIT
from . import scanner as mr
from .anatomy import T1, TISSUES, blood, draw
from .breathing import Breathing, breathe

FIELD_OF_VIEW = 340.0, 255.0  # mm, right to left and back to front
SLICE = 5.0  # mm
STEP = 0.02  # s, the fine grid of the convolution
BLOOD_PEAK = 900.0  # signal units
ARRIVAL = 7.4  # frames
SPREAD = 0.5  # voxels, the SD of the point spread that lets edges move smoothly
IMAGES = "scan", "aorta", "labels", "true_beta", "true_delay", "true_volume", "true_mtt"


@dataclass(frozen=True)
class Phantom:
    """`images` are (x, y, z), and the scan (x, y, z, frame). Label k is TISSUES[k - 1].

    The truth is at the mean position of breathing.
    """

    images: dict[str, np.ndarray]
    affine: np.ndarray
    breathing: Breathing | None = None


def simulate(
    shape: tuple[int, int, int],
    frames: int,
    dt: float,
    noise: float,
    seed: int,
    *,
    breathing: float = 0,
    coronal: bool = False,
    scanner: bool = False,
    injection: float = 0,
    inflow: float = 0,
    tumour_flow: float = 1,
) -> Phantom:
    """`breathing` is a breath's depth in mm, and `injection` the seconds that the bolus lasts.

    With `inflow`, the aorta's blood has met only so many pulses, on average over the slices.
    `tumour_flow` multiplies the flow of the tumour.
    """
    rng = np.random.default_rng(seed)
    sizes = np.array([FIELD_OF_VIEW[0] / shape[0], FIELD_OF_VIEW[1] / shape[1], SLICE])
    affine = np.diag([-sizes[0], *sizes[1:], 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    margin = int(np.ceil(breathing / SLICE * (0.25 if coronal else 1)))  # organs move in from there
    slab = np.s_[:, :, margin : margin + shape[2]]
    indices = np.moveaxis(np.indices((*shape[:2], shape[2] + 2 * margin)), 0, -1) - [0, 0, margin]
    x, y, z = np.moveaxis(indices @ affine[:3, :3] + affine[:3, 3], -1, 0)
    half = max(SLICE * shape[2] / 2, 1.5 * breathing)
    labels = draw(x, y, 1 + 0.3 * (z / half) ** 2)  # organs narrow towards the end slices

    times = (np.arange(frames) - ARRIVAL) * dt
    scan, truth = perfuse(rng, labels, (x, y, z), times, injection, tumour_flow)
    truth |= {"aorta": (labels == len(TISSUES)).astype(np.uint8), "labels": labels}
    if scanner:
        truth |= acquire(scan, labels, inflow)
    movement = None
    if breathing:
        movement = breathe(rng, labels, sizes, times, breathing, 1 if coronal else 2)
        truth["aorta"] = (gaussian_filter(truth["aorta"] * 1.0, SPREAD) > 0.95).astype(np.uint8)

    shading = mr.coil(x, y)[slab] if scanner else 1
    series = np.empty((*shape, frames), np.int16)
    for k in range(frames):
        frame = scan[..., k]
        if movement:
            frame = movement.moved(gaussian_filter(frame, SPREAD), k, sizes)
        series[..., k] = np.round(
            mr.magnitude(rng, frame[slab] * shading, noise).astype(np.float32)
        )
    images = {"scan": series} | {name: image[slab] for name, image in truth.items()}
    if scanner:
        each = [
            gaussian_filter(v, SPREAD * bool(movement)) for v in np.moveaxis(truth["vfa"], -1, 0)
        ]
        noisy = [mr.magnitude(rng, image[slab] * shading, noise / 3) for image in each]
        images["vfa"] = np.round(np.stack(noisy, -1)).astype(np.int16)
    if movement:
        movement = Breathing(movement.fields[(..., *slab)], movement.amplitudes)
    return Phantom(images, affine[[0, 2, 1, 3]] if coronal else affine, movement)


def perfuse(
    rng: np.random.Generator,
    labels: np.ndarray,
    places: tuple[np.ndarray, ...],
    times: np.ndarray,
    injection: float,
    tumour_flow: float,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A signal that is linear in the contrast agent, and the true maps. The bolus starts at 0."""

    def bolus(t: np.ndarray) -> np.ndarray:
        return np.mean([blood(t - late) for late in np.arange(0, injection + 0.5)], axis=0)

    (x, y, z), fine = places, np.arange(0, times[-1] + STEP, STEP)
    arterial = bolus(fine) * BLOOD_PEAK / blood(np.arange(0, 30, STEP)).max()
    phases = rng.uniform(0, 2 * np.pi, 3)
    flow_texture = 1 + 0.2 * np.sin(x / 17 + phases[0]) * np.sin(y / 13 + z / 20 + phases[1])
    delay_texture = 1 + 0.25 * np.sin(x / 30 + y / 40 + phases[2])
    beta, delay, mtt = np.zeros((3, *labels.shape), np.float32)
    scan = np.zeros((*labels.shape, times.size), np.float32)
    for label, tissue in enumerate(TISSUES, 1):
        inside, survival = labels == label, tissue.survival(fine)
        survival[0] /= 2  # the trapezoid rule
        unit_curve = STEP * fftconvolve(arterial, survival)[: fine.size]
        factor = tumour_flow if tissue.name.startswith("tumour") else 1
        beta[inside] = factor * tissue.beta * flow_texture[inside]
        delay[inside] = tissue.delay * delay_texture[inside]
        mtt[inside] = STEP * survival.sum() * (tissue.beta > 0)
        curves = np.interp(times - delay[inside, None], fine, unit_curve)
        scan[inside] = tissue.baseline + beta[inside, None] / FLOW_UNIT * curves
    scan[labels == len(TISSUES)] += np.interp(times, fine, arterial)
    volume = beta * mtt * np.float32(VOLUME_UNIT / FLOW_UNIT)
    return scan, dict(zip(IMAGES[3:], (beta, delay, volume, mtt), strict=True))


def acquire(scan: np.ndarray, labels: np.ndarray, inflow: float) -> dict[str, np.ndarray]:
    """Turn the linear `scan` into a spoiled gradient echo. Returns T1, and the images for it."""
    baseline = np.array([0, *(tissue.baseline for tissue in TISSUES)])[labels]
    t1 = np.array([0, *T1], np.float32)[labels]
    rate = 1 / np.maximum(t1, 0.1)
    protons = baseline / mr.echo(rate, mr.FLIP_ANGLE)
    downstream = np.linspace(1.3, 0.7, labels.shape[2] + 2)[1:-1]
    pulses = np.where(labels == len(TISSUES), (inflow or np.inf) * downstream, np.inf)
    for frame in np.moveaxis(scan, -1, 0):
        millimolar = (frame - baseline) * mr.PEAK_MM / BLOOD_PEAK
        frame[:] = protons * mr.echo(rate + mr.RELAXIVITY * millimolar, mr.FLIP_ANGLE, pulses)
    return {
        "true_t1": t1,
        "vfa": np.stack([protons * mr.echo(rate, a, pulses) for a in mr.ANGLES], -1),
    }
