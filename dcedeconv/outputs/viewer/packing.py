"""Packing the data of one slice as a script, because a page that is opened from
disk can load nothing else.

script/data.js unpacks it.
"""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

CURVE_STEPS = 250  # A curve is stored in this many steps from its lowest to its highest sample.
MISSING_CODE = 255  # This code stands for NaN.
NOISE_FRAMES = 24  # The noise is measured in this many final frames, where a curve is smooth.
MAX_STEPS_PER_NOISE_SD = 3  # Finer steps would store only noise.


def round_mantissa(values: np.ndarray, bits: int) -> np.ndarray:
    """Round to float32 with this many `bits` of mantissa. With at most 15, the last byte is 0."""
    with np.errstate(all="ignore"):
        # Every NaN gets the same bits, with which it survives the rounding.
        finite = np.nan_to_num(np.asarray(values, np.float32).clip(-3e38, 3e38), nan=np.nan)
    lost = np.uint32(23 - bits)
    whole = np.ascontiguousarray(finite).view(np.uint32) + np.uint32(1 << (22 - bits))
    return (whole >> lost << lost).view(np.float32)


def pack_floats(values: np.ndarray, bits: int = 15) -> bytes:
    """Pack three bytes of each float.

    Corresponding bytes are stored together, which compresses better.
    """
    whole = round_mantissa(values, bits).astype("<f4").reshape(-1, 1)
    return whole.view(np.uint8)[:, :0:-1].T.tobytes()


def pack_curves(signal: np.ndarray, quantum: float) -> list[bytes]:
    """Pack each curve of `signal` (frame, pixel) as its lowest value, its step and its changes in
    steps.

    `signal` is overwritten. `quantum` is the step in which the scan itself is stored, or 0.
    """
    missing = ~np.isfinite(signal)
    if broken := missing.any():
        present = np.where(missing, -np.inf, signal).max(axis=0)
        np.copyto(signal, np.nan_to_num(present, neginf=0), where=missing)
    with np.errstate(all="ignore"):
        low = round_mantissa(signal.min(axis=0), 15)
        step = (signal.max(axis=0) - low) / CURVE_STEPS
        if len(signal) >= 2 * NOISE_FRAMES:
            bends = np.abs(np.diff(signal[-NOISE_FRAMES:], 2, axis=0)).mean(axis=0)
            noise = bends / np.float32(np.sqrt(12 / np.pi))  # their mean, for white noise of SD 1
            step = np.maximum(step, np.minimum(noise / MAX_STEPS_PER_NOISE_SD, 10 * step))
        step = round_mantissa(np.maximum(step, max(quantum, 1e-37)), 6)
        signal -= low
        signal /= step
        codes = np.rint(signal, out=signal).clip(0, MISSING_CODE - 1, out=signal).astype(np.uint8)
    if broken:
        codes[missing] = MISSING_CODE
    return [
        pack_floats(low),
        pack_floats(step),
        codes[0].tobytes(),
        np.diff(codes, axis=0).tobytes(),
    ]


def make_script(name: str, parts: Iterable[bytes], stamp: int) -> bytes:
    """Return a script that delivers the compressed parts to the page under this name."""
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise repeats nothing, so none is looked for
    packed = b"".join([*map(packer.compress, parts), packer.flush()])
    return b'deliver("%s", "%s", %d);\n' % (name.encode(), base64.b64encode(packed), stamp)
