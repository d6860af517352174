"""What contrast can do to a voxel's curve. Whatever else a curve does may be motion."""

from typing import Any

import numpy as np

MOST_CURVES = 6  # besides the constant and the AIF
FRAMES_PER_CURVE = 4  # with fewer, the curves would absorb much of the breathing too
TRANSITS = 1.0, 3.0, 8.0, 20.0, 60.0, 200.0, 1000.0  # s
DELAYS = 0.0, 2.0, 4.0, 8.0, 14.0  # s
STEPS = 2048
LEADS, MOST_EARLY = (2.0, 4.0, 6.0, 8.0), 4  # s by which blood may come before the AIF; curves
# They are added if this share of the voxels is so many times as loud as usual, and is so explained.
EVIDENT, LOUD, EXPLAINED = 0.001, 9.0, 0.7


def convolved(
    times: np.ndarray, aif: np.ndarray, chosen: np.ndarray, transits: Any, delays: Any
) -> np.ndarray:
    """Tissue curves (curve, chosen frame), one for each transit time and delay."""
    fine = np.linspace(times[0], times[-1], max(STEPS, 4 * times.size))
    responses = np.exp(-(fine - fine[0]) / np.array(transits)[:, None])
    blood = np.fft.rfft(np.interp(fine, times, aif), 2 * fine.size)
    tissues = np.fft.irfft(np.fft.rfft(responses, 2 * fine.size) * blood)[:, : fine.size]
    return np.array(
        [np.interp(times[chosen] - late, fine, each) for each in tissues for late in delays]
    )


def enhancement_basis(times: np.ndarray, aif: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Orthonormal columns (chosen frame, curve): a constant, tissue curves, and the AIF itself."""
    curves = convolved(times, aif, chosen, TRANSITS, DELAYS)
    curves -= curves.mean(axis=1, keepdims=True)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    count = int(np.clip(chosen.size // FRAMES_PER_CURVE - 1, 1, MOST_CURVES))
    leading = np.linalg.svd(curves, full_matrices=False).Vh[:count]
    columns = np.column_stack([np.ones(chosen.size), leading.T, aif[chosen]])
    return np.linalg.qr(columns).Q.astype(np.float32)


def with_early_curves(
    basis: np.ndarray, frames: np.ndarray, times: np.ndarray, aif: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Add curves that come before the AIF, as in the right heart and the lungs, on evidence.

    Without that evidence they would only hide motion.
    """
    early = [convolved(times, aif, chosen, TRANSITS[:3], np.negative(LEADS))]
    early += [np.interp(times[chosen] + lead, times, aif)[None] for lead in LEADS]
    curves = np.concatenate(early)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    count = min(MOST_EARLY, (chosen.size - basis.shape[1]) // FRAMES_PER_CURVE)
    _, sizes, directions = np.linalg.svd(curves - curves @ basis @ basis.T, full_matrices=False)
    added = np.float32(directions[:count][sizes[:count] > 1e-3].T)
    rows = frames.reshape(len(frames), -1)
    rest = rows - basis @ (basis.T @ rows)
    energy, explained = np.sum(rest**2, axis=0), np.sum((added.T @ rest) ** 2, axis=0)
    loud = energy > LOUD * np.median(energy[energy > 0] if energy.any() else energy)
    evident = np.mean(loud & (explained > EXPLAINED * energy)) > EVIDENT
    return np.column_stack([basis, added]) if evident else basis
