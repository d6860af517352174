"""The curves that enhancement can produce. Whatever else a voxel's curve does may be motion."""

from typing import Any

import numpy as np

from ..numerics.arrays import squared_norms

MAX_TISSUE_CURVES = 6  # The basis also holds a constant and the AIF.
FRAMES_PER_CURVE = 4  # With fewer frames for each curve, the basis would also absorb the breathing.
TRANSIT_TIMES_S = 1.0, 3.0, 8.0, 20.0, 60.0, 200.0, 1000.0
DELAYS_S = 0.0, 2.0, 4.0, 8.0, 14.0
FINE_STEPS = 2048
LEADS_S = (2.0, 4.0, 6.0, 8.0)  # Blood may reach some structures this much earlier than the AIF.
MAX_EARLY_CURVES = 4
# Early curves are added if this fraction of the voxels needs them.
MIN_EARLY_VOXEL_FRACTION = 0.001
MIN_RESIDUAL_RATIO = 9.0  # Such a voxel has this many times the usual residual,
MIN_EXPLAINED_FRACTION = 0.7  # and the early curves explain this fraction of it.


def simulate_tissue_curves(
    times: np.ndarray, aif: np.ndarray, chosen: np.ndarray, transits: Any, delays: Any
) -> np.ndarray:
    """Return tissue curves (curve, chosen frame), one for each transit time and delay."""
    fine = np.linspace(times[0], times[-1], max(FINE_STEPS, 4 * times.size))
    responses = np.exp(-(fine - fine[0]) / np.array(transits)[:, None])
    blood = np.fft.rfft(np.interp(fine, times, aif), 2 * fine.size)
    tissues = np.fft.irfft(np.fft.rfft(responses, 2 * fine.size) * blood)[:, : fine.size]
    return np.array(
        [np.interp(times[chosen] - late, fine, each) for each in tissues for late in delays]
    )


def build_enhancement_basis(times: np.ndarray, aif: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return orthonormal columns (chosen frame, curve) that span a constant, tissue curves and the
    AIF.
    """
    curves = simulate_tissue_curves(times, aif, chosen, TRANSIT_TIMES_S, DELAYS_S)
    curves -= curves.mean(axis=1, keepdims=True)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    count = int(np.clip(chosen.size // FRAMES_PER_CURVE - 1, 1, MAX_TISSUE_CURVES))
    leading = np.linalg.svd(curves, full_matrices=False).Vh[:count]
    columns = np.column_stack([np.ones(chosen.size), leading.T, aif[chosen]])
    return np.linalg.qr(columns).Q.astype(np.float32)


def add_early_curves(
    basis: np.ndarray, frames: np.ndarray, times: np.ndarray, aif: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Add curves that precede the AIF, as in the right heart and the lungs, if
    the frames show them.

    Without that evidence they would only hide motion.
    """
    early = [simulate_tissue_curves(times, aif, chosen, TRANSIT_TIMES_S[:3], np.negative(LEADS_S))]
    early += [np.interp(times[chosen] + lead, times, aif)[None] for lead in LEADS_S]
    curves = np.concatenate(early)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    count = min(MAX_EARLY_CURVES, (chosen.size - basis.shape[1]) // FRAMES_PER_CURVE)
    _, sizes, directions = np.linalg.svd(curves - curves @ basis @ basis.T, full_matrices=False)
    added = np.float32(directions[:count][sizes[:count] > 1e-3].T)
    rows = frames.reshape(len(frames), -1)
    residual = (np.eye(len(basis), dtype=np.float32) - basis @ basis.T) @ rows
    energy = squared_norms(residual.T)
    explained = np.sum((added.T @ residual) ** 2, axis=0)
    is_large = energy > MIN_RESIDUAL_RATIO * np.median(
        energy[energy > 0] if energy.any() else energy
    )
    evident = (
        np.mean(is_large & (explained > MIN_EXPLAINED_FRACTION * energy)) > MIN_EARLY_VOXEL_FRACTION
    )
    return np.column_stack([basis, added]) if evident else basis
