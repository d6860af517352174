"""Scans that are no abdomens, still or moving: a chest, a tumour in fat, and blobs at random."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit
from scipy.stats import gamma


@dataclass
class Scene:
    truth: np.ndarray  # (x, y, z, frame), still and free of noise
    times: np.ndarray
    spacing: np.ndarray
    masks: dict[str, np.ndarray]
    rng: np.random.Generator

    def paint(self, name: str, centre: tuple, radii: tuple, curve: np.ndarray | float) -> None:
        """An ellipsoid with a soft rim and a grain. Sizes are shares of the field of view."""
        shape = self.truth.shape[:3]
        places = (np.indices(shape).T + 0.5) / shape - 0.5
        inside = (np.linalg.norm((places - centre) / radii, axis=-1) < 1).T
        grain = ndimage.gaussian_filter(self.rng.normal(size=shape), 4 / self.spacing)
        cover = ndimage.gaussian_filter(inside * 1.0, 0.7)[..., None]
        rough = 0.02 if name in ("artery", "right") else 0.12
        self.truth += cover * (np.exp(rough * grain / grain.std())[..., None] * curve - self.truth)
        self.masks = {key: mask & (cover[..., 0] < 0.05) for key, mask in self.masks.items()}
        self.masks[name] = cover[..., 0] > 0.95

    def blood(self, arrival: float, spread: float) -> np.ndarray:
        first = gamma(4, arrival, spread / 2)
        mixed = 0.22 * gamma.cdf(self.times, 4, arrival + spread, 2 * spread)
        return first.pdf(self.times) / first.pdf(arrival + 1.5 * spread) + mixed

    def tissue(self, blood: np.ndarray, transit: float) -> np.ndarray:
        curve = np.convolve(blood, np.exp(-self.times / transit))[: self.times.size]
        return curve / curve.max()

    def acquired(
        self, noise: float, moves: np.ndarray | None = None, free: np.ndarray | float = 1
    ) -> np.ndarray:
        """Each frame is moved by its row of `moves`, in mm, as far as each voxel is `free`."""
        scan, home = self.truth.copy(), np.indices(self.truth.shape[:3])
        for k, move in enumerate([] if moves is None else moves / self.spacing):
            places = home - move[:, None, None, None] * free
            scan[..., k] = ndimage.map_coordinates(scan[..., k], places, mode="nearest")
        return np.float32(
            np.hypot(self.rng.normal(scan, noise), self.rng.normal(0, noise, scan.shape))
        )

    @property
    def aif(self) -> np.ndarray:
        return self.truth[self.masks["artery"]].mean(axis=0)


def blank(shape: tuple, frames: int, step: float, view: float, seed: int) -> Scene:
    spacing = np.array([view / shape[0]] * 2 + [max(view / shape[0], 5)])
    return Scene(
        np.zeros((*shape, frames)),
        step * np.arange(frames),
        spacing,
        {},
        np.random.default_rng(seed),
    )


def chest(
    size: int = 128, frames: int = 60, lungs: float = 6, seed: int = 0, cavity: float = 0.06
) -> Scene:
    """The right ventricle fills first, then the lungs, and `lungs` s later the left one."""
    s = blank((size, size, 1), frames, 60 / frames, 320, seed)
    left = s.blood(7 + lungs, 3.8)
    s.paint("wall", (0, 0, 0), (0.47, 0.4, 9), 140 + 25 * s.tissue(left, 80))
    s.paint("lung", (0, 0.02, 0), (0.39, 0.31, 9), 20 + 50 * s.blood(7 + lungs / 2, 3.3))
    s.paint("liver", (0.1, -0.22, 0), (0.22, 0.1, 9), 90 + 70 * s.tissue(s.blood(25, 7), 30))
    s.paint("right", (-0.1, 0.08, 0), (cavity, 0.11, 9), 60 + 600 * s.blood(7, 2.8))
    s.paint(
        "muscle", (0.06, 0.08, 0), (cavity + 0.04, cavity + 0.04, 9), 80 + 110 * s.tissue(left, 20)
    )
    s.paint("artery", (0.06, 0.08, 0), (cavity, cavity, 9), 60 + 470 * left)
    return s


def tumour(shape: tuple = (96, 96, 1), frames: int = 22, seed: int = 0) -> Scene:
    """A dark mass that turns brighter than the fat around it, in few and slow frames."""
    s = blank(shape, frames, 330 / frames, 170, seed)
    blood = s.blood(55, 11)
    s.paint("fat", (0, 0, 0), (0.42, 0.36, 0.42), 280.0)
    s.paint("gland", (-0.15, 0.1, 0), (0.16, 0.09, 0.25), 140 + 40 * s.tissue(blood, 400))
    s.paint("mass", (0.1, -0.05, 0), (0.1, 0.12, 0.25), 100 + 330 * s.tissue(blood, 120))
    s.paint("artery", (-0.18, -0.18, 0), (0.05, 0.05, 9), 110 + 800 * blood)
    return s


def diaphragm(
    size: int, frames: int, step: float, depth: float, seed: int = 0
) -> tuple[Scene, np.ndarray, np.ndarray]:
    """A coronal slice with deep breaths, its scan, and the moves of the diaphragm in mm.

    The lungs hold features that stay still, as ribs and ghosts do. They make the estimated
    displacement fall steeply just above the diaphragm, which is at 0.33 of the field of view.
    """
    s = blank((size, size, 1), frames, step, 400, seed)
    blood = s.blood(22, 4)
    s.paint("wall", (0, 0, 0), (0.42, 0.9, 9), 130 + 25 * s.tissue(blood, 90))
    for side in -1, 1:
        s.paint(f"lung {side}", (0.19 * side, 0.5, 0), (0.15, 0.25, 9), 14 + 14 * s.blood(18, 3.5))
    s.paint("liver", (-0.19, 0.2, 0), (0.16, 0.15, 9), 110 + 90 * s.tissue(s.blood(34, 7), 30))
    s.paint("spleen", (0.21, 0.24, 0), (0.12, 0.09, 9), 80 + 200 * s.tissue(blood, 20))
    for side in -1, 1:
        kidney = 80 + 330 * s.tissue(blood, 12)
        s.paint(f"kidney {side}", (0.18 * side, -0.06, 0), (0.07, 0.125, 9), kidney)
    s.paint("artery", (0, 0, 0), (0.03, 0.9, 9), 70 + 600 * blood)
    x, y = (np.indices((size, size, 1))[:2] + 0.5) / size - 0.5
    between_wall_and_spine = expit((0.345 - abs(x)) / 0.008) * expit((abs(x) - 0.05) / 0.01)
    free = np.interp(y, [-0.6, -0.1, 0.33, 0.63], [0, 0.6, 1, 0]) * between_wall_and_spine
    wave = np.cos(np.pi * s.times / 4.3 + s.rng.normal(0, 0.3, frames)) ** 4
    moves = -depth * np.outer(wave - wave.mean(), [0, 1, 0])
    grain = ndimage.gaussian_filter(s.rng.normal(size=x.shape), 4 / s.spacing)
    still = (30 * np.maximum(grain / grain.std(), 0) * expit((y - 0.36) / 0.005))[..., None]
    scan = np.float32(s.acquired(6, moves, free) + still)
    s.truth += still
    s.masks["dome"] = (abs(abs(x) - 0.2) < 0.05) & (abs(y - 0.32) < 0.02)
    return s, scan, moves


def motion_left(found: object, mask: np.ndarray, moves: np.ndarray) -> float:
    """The fraction of a region's known moves that a registration has not found."""
    shifts = [found.shifts(frame)[mask].mean(axis=0) for frame in range(len(moves))]
    return float(np.linalg.norm(shifts - moves) / np.linalg.norm(moves))


def blobs(shape: tuple, frames: int, seed: int) -> Scene:
    """Regions of any brightness, which fill up to 8 s before the artery or 20 s after it."""
    s = blank(shape, frames, 150 / frames, 250, seed)
    draw = s.rng.uniform
    s.paint("body", (0, 0, 0), (0.46, 0.42, 9), 150 + 20 * s.tissue(s.blood(35, 5), 90))
    for k in range(8):
        curve = s.tissue(s.blood(draw(27, 55), draw(3.5, 8)), np.exp(draw(0, 5.5)))
        s.paint(
            str(k),
            draw(-0.25, 0.25, 3),
            (*draw(0.04, 0.15, 2), 0.6),
            draw(30, 300) + draw(0, 400) * curve,
        )
    s.paint("artery", (0, -0.3, 0), (0.08, 0.08, 9), 100 + 700 * s.blood(35, 5))
    return s


def sway(scene: Scene) -> np.ndarray:
    """A start at the injection, a slow slide, a tremor, and one frame that is far off."""
    count, axes = scene.times.size, np.greater(scene.truth.shape[:3], 1)
    moves = scene.rng.normal(0, 0.4, (count, 3)) + np.linspace(0, 1, count)[:, None] * [0, 3, -2]
    moves[count // 5 :] += [3, 0, 3]
    moves[2 * count // 3, 0] -= 8
    return (moves - moves.mean(axis=0)) * axes


def breaths(scene: Scene, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """The moves of the chest's content, and how free each voxel is to follow them."""
    wave = np.cos(np.pi * scene.times / 4.1) ** 4
    free = ndimage.gaussian_filter(
        ndimage.binary_fill_holes(scene.masks["lung"][..., 0]) * 1.0, 8 / scene.spacing[0]
    )
    return depth * np.outer(wave - wave.mean(), [0, 1, 0]), free[..., None]


def volumes(found: object, spacing: np.ndarray, frames: int) -> tuple[float, float]:
    """The least and the greatest change of volume that a registration makes, anywhere."""
    extremes = []
    for frame in range(frames):
        shifts = found.shifts(frame)
        slopes = [
            np.gradient(shifts, step, axis=k) if shifts.shape[k] > 1 else 0 * shifts
            for k, step in enumerate(spacing)
        ]
        volume = np.linalg.det(np.eye(3) + np.stack(slopes, axis=-1))
        extremes += [volume.min(), volume.max()]
    return min(extremes), max(extremes)
