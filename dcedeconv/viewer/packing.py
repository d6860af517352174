"""The data of one slice, as a script: a page that is opened from disk may load nothing else.

script/data.js unpacks it.
"""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

STEPS, MISSING = 250, 255  # of a curve from its lowest to its highest sample, and a NaN's code
NOISE_FRAMES = 24  # the last ones, where a curve is smooth
STEPS_IN_NOISE = 3  # finer steps than this many in a noise SD would only store noise


def shortened(values: np.ndarray, bits: int) -> np.ndarray:
    """float32, rounded to so many `bits` of mantissa: at most 15, which leaves the last byte 0."""
    with np.errstate(all="ignore"):
        finite = np.nan_to_num(np.asarray(values, np.float32).clip(-3e38, 3e38))
    lost = np.uint32(23 - bits)
    whole = np.ascontiguousarray(finite).view(np.uint32) + np.uint32(1 << (22 - bits))
    return (whole >> lost << lost).view(np.float32)


def plane(values: np.ndarray, bits: int = 15) -> bytes:
    """Three bytes of each float, with like bytes together, which compress better."""
    whole = shortened(values, bits).astype("<f4").reshape(-1, 1)
    return whole.view(np.uint8)[:, :0:-1].T.tobytes()


def curves(signal: np.ndarray, quantum: float) -> list[bytes]:
    """Each curve's lowest value and step, and its changes in steps. `signal` is (frame, pixel).

    It is overwritten. `quantum` is the step in which the scan itself is stored, or 0.
    """
    missing = ~np.isfinite(signal)
    if broken := missing.any():
        present = np.where(missing, -np.inf, signal).max(axis=0)
        np.copyto(signal, np.nan_to_num(present, neginf=0), where=missing)
    with np.errstate(all="ignore"):
        low = shortened(signal.min(axis=0), 15)
        step = (signal.max(axis=0) - low) / STEPS
        if len(signal) >= 2 * NOISE_FRAMES:
            bends = np.abs(np.diff(signal[-NOISE_FRAMES:], 2, axis=0)).mean(axis=0)
            noise = bends / np.float32(np.sqrt(12 / np.pi))  # their mean, for white noise of SD 1
            step = np.maximum(step, np.minimum(noise / STEPS_IN_NOISE, 10 * step))
        step = shortened(np.maximum(step, max(quantum, 1e-37)), 6)
        signal -= low
        signal /= step
        codes = np.rint(signal, out=signal).clip(0, MISSING - 1, out=signal).astype(np.uint8)
    if broken:
        codes[missing] = MISSING
    return [plane(low), plane(step), codes[0].tobytes(), np.diff(codes, axis=0).tobytes()]


def script(name: str, parts: Iterable[bytes]) -> bytes:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise repeats nothing, so none is looked for
    packed = b"".join([*map(packer.compress, parts), packer.flush()])
    return b'deliver("%s", "%s");\n' % (name.encode(), base64.b64encode(packed))
