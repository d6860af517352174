"""What contrast can do to a voxel's curve. Whatever else a curve does may be motion."""

import numpy as np

MOST_CURVES = 6  # besides the constant and the AIF
FRAMES_PER_CURVE = 4  # with fewer, the curves would absorb much of the breathing too
TRANSITS = 1.0, 3.0, 8.0, 20.0, 60.0, 200.0, 1000.0  # s
DELAYS = 0.0, 2.0, 4.0, 8.0, 14.0  # s
STEPS = 2048


def enhancement_basis(times: np.ndarray, aif: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Orthonormal columns (chosen frame, curve): a constant, tissue curves, and the AIF itself."""
    fine = np.linspace(times[0], times[-1], max(STEPS, 4 * times.size))
    responses = np.exp(-(fine - fine[0]) / np.array(TRANSITS)[:, None])
    spectrum = np.fft.rfft(responses, 2 * fine.size) * np.fft.rfft(
        np.interp(fine, times, aif), 2 * fine.size
    )
    tissues = np.fft.irfft(spectrum)[:, : fine.size]
    times, aif = times[chosen], aif[chosen]
    curves = np.array([np.interp(times - late, fine, each) for each in tissues for late in DELAYS])
    curves -= curves.mean(axis=1, keepdims=True)
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    count = int(np.clip(times.size // FRAMES_PER_CURVE - 1, 1, MOST_CURVES))
    leading = np.linalg.svd(curves, full_matrices=False).Vh[:count]
    return np.linalg.qr(np.column_stack([np.ones(times.size), leading.T, aif])).Q.astype(np.float32)
