"""The simulated scan and its truth."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

from ..maps import FLOW_UNIT, VOLUME_UNIT
from . import scanner as mr
from .anatomy import T1, TISSUES, add_visceral_fat, blood, draw_labels
from .breathing import Breathing, simulate_breathing

FIELD_OF_VIEW_MM = 340.0, 255.0  # From right to left, and from back to front.
SLICE_THICKNESS_MM = 5.0
TIME_STEP_S = 0.02  # The step of the fine grid on which the convolution is computed.
BLOOD_PEAK = 900.0  # In signal units.
ARRIVAL_FRAME = 7.4
POINT_SPREAD_VOXELS = 0.5  # The SD of the point spread function, which lets edges move smoothly.
IMAGE_NAMES = "scan", "aorta", "labels", "true_beta", "true_delay", "true_volume", "true_mtt"


@dataclass(frozen=True)
class Phantom:
    """A simulated scan with its true maps, which hold at the mean position of breathing.

    The `images` are (x, y, z), and the scan is (x, y, z, frame). Label k stands for TISSUES[k - 1].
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
    b1_dip: float = 0,
    vfa_breathing: float = 0,
) -> Phantom:
    """Simulate a scan of the abdomen, with `dt` seconds between frames and this `noise` SD.

    `breathing` is the depth of a breath in mm, and `injection` is the duration of the bolus in
    seconds. With `inflow`, the blood in the aorta has met only that many RF pulses, on average over
    the slices. `tumour_flow` multiplies the flow of the tumour.

    With `b1_dip`, the flip angle falls by that fraction in front of the spine. `vfa_breathing` is
    the depth in mm of the breaths between the flip-angle images. With either, the organs lie in
    fat, as in a patient.
    """
    rng = np.random.default_rng(seed)
    sizes = np.array(
        [FIELD_OF_VIEW_MM[0] / shape[0], FIELD_OF_VIEW_MM[1] / shape[1], SLICE_THICKNESS_MM]
    )
    affine = np.diag([-sizes[0], *sizes[1:], 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    margin = int(
        np.ceil(breathing / SLICE_THICKNESS_MM * (0.25 if coronal else 1))
    )  # organs move in from there
    slab = np.s_[:, :, margin : margin + shape[2]]
    indices = np.moveaxis(np.indices((*shape[:2], shape[2] + 2 * margin)), 0, -1) - [0, 0, margin]
    x, y, z = np.moveaxis(indices @ affine[:3, :3] + affine[:3, 3], -1, 0)
    half = max(SLICE_THICKNESS_MM * shape[2] / 2, 1.5 * breathing)
    labels = draw_labels(x, y, 1 + 0.3 * (z / half) ** 2)  # organs narrow towards the end slices
    if b1_dip or vfa_breathing:
        labels = add_visceral_fat(labels, x, y)

    times = (np.arange(frames) - ARRIVAL_FRAME) * dt
    scan, truth = simulate_perfusion(rng, labels, (x, y, z), times, injection, tumour_flow)
    truth |= {"aorta": (labels == len(TISSUES)).astype(np.uint8), "labels": labels}
    if scanner:
        b1 = mr.transmit_field(x, y, b1_dip) if b1_dip else 1.0
        truth |= simulate_acquisition(scan, labels, inflow, b1)
        if isinstance(b1, np.ndarray):
            truth["true_b1"] = b1.astype(np.float32)
    if vfa_breathing:
        breathe_between_angles(truth["vfa"], labels, sizes, vfa_breathing, coronal)
    movement = None
    if breathing:
        movement = simulate_breathing(rng, labels, sizes, times, breathing, 1 if coronal else 2)
        truth["aorta"] = (gaussian_filter(truth["aorta"] * 1.0, POINT_SPREAD_VOXELS) > 0.95).astype(
            np.uint8
        )

    shading = mr.coil(x, y)[slab] if scanner else 1
    series = np.empty((*shape, frames), np.int16)
    for k in range(frames):
        frame = scan[..., k]
        if movement:
            frame = movement.moved(gaussian_filter(frame, POINT_SPREAD_VOXELS), k, sizes)
        series[..., k] = np.round(
            mr.magnitude(rng, frame[slab] * shading, noise).astype(np.float32)
        )
    images = {"scan": series} | {name: image[slab] for name, image in truth.items()}
    if scanner:
        each = [
            gaussian_filter(v, POINT_SPREAD_VOXELS * bool(movement))
            for v in np.moveaxis(truth["vfa"], -1, 0)
        ]
        noisy = [mr.magnitude(rng, image[slab] * shading, noise / 3) for image in each]
        images["vfa"] = np.round(np.stack(noisy, -1)).astype(np.int16)
    if movement:
        movement = Breathing(movement.fields[(..., *slab)], movement.amplitudes)
    return Phantom(images, affine[[0, 2, 1, 3]] if coronal else affine, movement)


def simulate_perfusion(
    rng: np.random.Generator,
    labels: np.ndarray,
    places: tuple[np.ndarray, ...],
    times: np.ndarray,
    injection: float,
    tumour_flow: float,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a signal that is linear in the concentration, and the true maps.

    The bolus starts at time 0.
    """

    def bolus(t: np.ndarray) -> np.ndarray:
        return np.mean([blood(t - late) for late in np.arange(0, injection + 0.5)], axis=0)

    (x, y, z) = places
    fine = np.arange(0, times[-1] + TIME_STEP_S, TIME_STEP_S)
    arterial = bolus(fine) * BLOOD_PEAK / blood(np.arange(0, 30, TIME_STEP_S)).max()
    phases = rng.uniform(0, 2 * np.pi, 3)
    flow_texture = 1 + 0.2 * np.sin(x / 17 + phases[0]) * np.sin(y / 13 + z / 20 + phases[1])
    delay_texture = 1 + 0.25 * np.sin(x / 30 + y / 40 + phases[2])
    beta, delay, mtt = np.zeros((3, *labels.shape), np.float32)
    scan = np.zeros((*labels.shape, times.size), np.float32)
    for label, tissue in enumerate(TISSUES, 1):
        inside = labels == label
        survival = tissue.survival(fine)
        survival[0] /= 2  # the trapezoid rule
        unit_curve = TIME_STEP_S * fftconvolve(arterial, survival)[: fine.size]
        factor = tumour_flow if tissue.name.startswith("tumour") else 1
        beta[inside] = factor * tissue.beta * flow_texture[inside]
        delay[inside] = tissue.delay * delay_texture[inside]
        mtt[inside] = TIME_STEP_S * survival.sum() * (tissue.beta > 0)
        curves = np.interp(times - delay[inside, None], fine, unit_curve)
        scan[inside] = tissue.baseline + beta[inside, None] / FLOW_UNIT * curves
    scan[labels == len(TISSUES)] += np.interp(times, fine, arterial)
    volume = beta * mtt * np.float32(VOLUME_UNIT / FLOW_UNIT)
    return scan, dict(zip(IMAGE_NAMES[3:], (beta, delay, volume, mtt), strict=True))


def simulate_acquisition(
    scan: np.ndarray, labels: np.ndarray, inflow: float, b1: np.ndarray | float
) -> dict[str, np.ndarray]:
    """Turn the linear `scan` into a spoiled gradient echo in place.

    Return T1 and the flip-angle images.
    """
    baseline = np.array([0, *(tissue.baseline for tissue in TISSUES)])[labels]
    t1 = np.array([0, *T1], np.float32)[labels]
    rate = 1 / np.maximum(t1, 0.1)
    protons = baseline / mr.echo(rate, mr.FLIP_ANGLE)
    downstream = np.linspace(1.3, 0.7, labels.shape[2] + 2)[1:-1]
    pulses = np.where(labels == len(TISSUES), (inflow or np.inf) * downstream, np.inf)
    for frame in np.moveaxis(scan, -1, 0):
        millimolar = (frame - baseline) * mr.PEAK_MM / BLOOD_PEAK
        frame[:] = protons * mr.echo(rate + mr.RELAXIVITY * millimolar, b1 * mr.FLIP_ANGLE, pulses)
    return {
        "true_t1": t1,
        "vfa": np.stack([protons * mr.echo(rate, b1 * a, pulses) for a in mr.ANGLES], -1),
    }


def breathe_between_angles(
    images: np.ndarray, labels: np.ndarray, sizes: np.ndarray, depth: float, coronal: bool
) -> None:
    """Move the flip-angle `images` (x, y, z, angle) in place, each to another phase of a breath."""
    times = np.arange(images.shape[-1], dtype=float)
    breaths = simulate_breathing(np.random.default_rng(0), labels, sizes, times, depth, 2 - coronal)
    phases = np.linspace(-0.5, 0.5, times.size)
    breaths = Breathing(breaths.fields, np.column_stack([phases, phases]))
    for k in range(times.size):
        images[..., k] = breaths.moved(images[..., k], k, sizes)
