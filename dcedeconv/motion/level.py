"""Registration on one grid of the pyramid: Gauss-Newton steps on the fields and the amplitudes.

The arrays' axes are frame, field, curve (of the basis), axis (z, y, x) and voxel. Fields are in mm.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..support.grids import blur_images, gradient
from ..support.parallel import ThreadPool
from .edge_similarity import measure_gradients
from .kernels import pad_rows, relax, warp

STIFFNESS = 2.5  # The cost of a unit strain, divided by the root of the misfit's mean curvature.
# Beyond this strain the cost grows almost linearly, so that organs can slide.
SLIDING_STRAIN = 0.01
MIN_STIFFNESS_FRACTION = 0.2  # This much stiffness always remains, so that a field cannot tear.
ANCHOR_PER_MM2 = 2e-4  # This lets a field fade to 0 where the image has no features.
# The steps of the fields are shortened, as their curvature is approximate.
STEP_DAMPING_FACTOR = 1.3
# A field that the edges show less than this fraction of all fields gets little motion.
EDGE_RIDGE = 0.04
RELIABLE_VOXELS_ACROSS = 60  # On a coarser grid, enhancement also seems to move the edges.
AMPLITUDE_RIDGE = 0.007  # This fraction of the usual curvature restrains a frame that shows little.
TARGET_REFITS = 3
RELAXATION_SWEEPS = 25
MISFIT_WINDOW_VOXELS = 1.5  # The SD of the window in which the misfit is averaged.
DAMPING = 1e-3
CHUNK_VOXELS = 4096  # All frames of this many voxels fit in the processor's cache.


def coarseness_factor(shape: tuple[int, ...]) -> float:
    """Return the factor by which the edges are less reliable on a grid of this shape."""
    return max(RELIABLE_VOXELS_ACROSS / max(shape), 1) ** 2


def measure_edge_strength(image: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return the squared length of the normalised gradient, which is near 1 on an edge of any
    contrast.
    """
    slopes, floor = measure_gradients(image, 1 / spacing)
    return (slopes[3] / (slopes[3] + floor)).ravel()


def split_into_chunks(voxels: int) -> list[slice]:
    """Split the voxels into chunks.

    The split does not depend on the jobs, so sums do not either.
    """
    return [slice(start, start + CHUNK_VOXELS) for start in range(0, voxels, CHUNK_VOXELS)]


def subtract_target(
    basis: np.ndarray, frames: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Subtract the fitted enhancement from `frames` in place.

    Return its images and the residual variance.
    """
    images = basis.T @ frames
    frames -= basis @ images
    # What left the slab must not shape the target: fit again, with the target in its place.
    partial = np.flatnonzero(unknown.any(axis=0))
    residual = frames.take(partial, axis=1)
    known = ~unknown.take(partial, axis=1)
    for _ in range(TARGET_REFITS if partial.size else 0):
        change = basis.T @ (residual * known)
        images[:, partial] += change
        residual -= basis @ change
    frames[:, partial] = residual * known
    return images, np.einsum("tv,tv->v", frames, frames) / len(frames)


@dataclass(frozen=True)
class Misfit:
    """The difference between the warped frames and their targets, which are
    `basis` times `images`.
    """

    basis: np.ndarray  # (frame, curve)
    residual: np.ndarray  # (frame, voxel)
    images: np.ndarray  # (curve, voxel)
    slopes: np.ndarray  # (curve, axis, voxel): the gradients of those images
    variance: np.ndarray  # (voxel,): of the residual nearby
    weight: np.ndarray  # (voxel,): 1 / the residual's variance nearby
    threads: ThreadPool

    def tensor(self) -> np.ndarray:
        """Return how sharply the misfit grows with a displacement, shaped (axis, axis, voxel)."""
        return np.einsum("cdv,cev->dev", self.slopes, self.slopes) * (self.weight / len(self.basis))

    def forces(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the gradient of the misfit in each field, shaped (field, axis, voxel)."""
        mixes = (amplitudes[:, :, None] * self.basis[:, None]).reshape(len(self.basis), -1)

        def force(part: slice) -> np.ndarray:
            sums = (mixes.T @ self.residual[:, part]).reshape(
                amplitudes.shape[1], len(self.slopes), -1
            )
            return np.einsum("kcv,cdv->kdv", sums, self.slopes[..., part])

        parts = self.threads.map(force, split_into_chunks(self.weight.size))
        return np.concatenate(parts, axis=-1) * (self.weight / len(self.basis))

    def amplitude_steps(
        self, fields: np.ndarray, current: np.ndarray, ridge_fraction: float
    ) -> np.ndarray:
        """Return the Gauss-Newton step (frame, field) from the `current` amplitudes.

        An amplitude is drawn towards 0 if its field is seen less than the fraction `ridge_fraction`
        of all.
        """
        count = len(fields)
        curves = len(self.slopes)
        flat = fields.reshape(count, 3, -1)

        def sums(part: slice) -> np.ndarray:
            effects = np.einsum("kdv,cdv->kcv", flat[..., part], self.slopes[..., part])
            effects = effects.reshape(count * curves, -1)
            weighted = effects * self.weight[part]
            return np.vstack([effects @ weighted.T, self.residual[:, part] @ weighted.T])

        total = np.sum(
            self.threads.map(sums, split_into_chunks(self.weight.size)), axis=0, dtype=float
        )
        products, pulls = np.split(total.reshape(-1, count, curves), [count * curves])
        products = products.reshape(count, curves, count, curves)
        curvature = np.einsum("tc,kcld,td->tkl", self.basis, products, self.basis, optimize=True)
        slope = np.einsum("tkc,tc->tk", pulls, self.basis)
        ridge = (
            ridge_fraction * coarseness_factor(fields.shape[2:]) * np.trace(curvature.mean(axis=0))
        )
        curvature = curvature + ridge * np.eye(count)
        slope = slope + ridge * current
        curvature += np.eye(count) * (DAMPING * curvature.mean(axis=0).diagonal() + 1e-20)
        return -np.linalg.solve(curvature, slope[..., None])[..., 0].astype(np.float32)


class Level:
    """One level of the pyramid: the `frames` (frame, z, y, x), their `spacing` and their
    enhancement basis.
    """

    def __init__(
        self, frames: np.ndarray, spacing: np.ndarray, basis: np.ndarray, threads: ThreadPool
    ) -> None:
        self.frames = pad_rows(frames)
        self.spacing = spacing
        self.basis = basis
        self.threads = threads
        self.shape = frames.shape[1:]
        self.edges = np.zeros_like(self.frames)
        threads.map(
            lambda k: np.copyto(
                self.edges[k, : frames[k].size], measure_edge_strength(frames[k], spacing)
            ),
            range(len(frames)),
        )

    def smooth_part(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the part of time courses (frame, course) that enhancement could mimic."""
        return self.basis @ (self.basis.T @ amplitudes)

    def in_voxels(self, fields: np.ndarray) -> np.ndarray:
        """Convert fields from mm to voxels."""
        return np.ascontiguousarray(fields / self.spacing[:, None, None, None], np.float32)

    def warp(
        self, images: np.ndarray, fields: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the images at the mean position, and where they are unknown.

        Both are (frame, voxel).
        """
        size = int(np.prod(self.shape))
        warped, unknown = (np.empty((len(images), size), kind) for kind in (np.float32, bool))
        steps = self.in_voxels(fields)
        amplitudes = np.pad(amplitudes, [(0, 0), (0, 3)])
        cuts = np.linspace(0, len(images), min(self.threads.jobs, len(images)) + 1).astype(int)
        self.threads.map(
            lambda part: warp(images[part], steps, amplitudes[part], (warped[part], unknown[part])),
            [slice(*pair) for pair in pairwise(cuts)],
        )
        return warped, unknown

    def misfit(self, fields: np.ndarray, amplitudes: np.ndarray, of_edges: bool = False) -> Misfit:
        """Compare the warped signal with enhancement, or the warped edges with their mean over
        time.
        """
        basis = self.basis[:, :1] if of_edges else self.basis
        residual, unknown = self.warp(self.edges if of_edges else self.frames, fields, amplitudes)
        images = np.empty((basis.shape[1], residual.shape[1]), np.float32)
        variance = np.empty(residual.shape[1], np.float32)

        def explain(part: slice) -> None:
            images[:, part], variance[part] = subtract_target(
                basis, residual[:, part], unknown[:, part]
            )

        self.threads.map(explain, split_into_chunks(variance.size))
        slopes = gradient(images.reshape(-1, *self.shape), self.spacing).reshape(len(images), 3, -1)
        variance = blur_images(variance.reshape(self.shape), MISFIT_WINDOW_VOXELS).ravel()
        # The floor holds where there is no noise: in air that was set to 0, or in a simulation.
        floor = np.median(variance) + 0.01 * variance.mean() + 1e-8 * np.mean(images**2) + 1e-30
        return Misfit(
            basis, residual, images, slopes, variance, 1 / (variance + floor), self.threads
        )

    def step_fields(self, misfit: Misfit, fields: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return the fields after one step.

        The amplitudes must be uncorrelated and of unit variance.
        """
        tensor = STEP_DAMPING_FACTOR * misfit.tensor()
        pulls = np.einsum("dev,kev->kdv", tensor, fields.reshape(len(fields), 3, -1))
        pulls -= misfit.forces(amplitudes)
        links = self._links(fields) * np.sqrt(np.trace(tensor).mean())
        core = np.s_[1:-1, 1:-1, 1:-1]
        ties = sum(link[core] + np.roll(link, 1, axis)[core] for axis, link in enumerate(links))
        tensor += np.eye(3, dtype=np.float32)[..., None] * (np.ravel(ties) + ANCHOR_PER_MM2)
        inverse = invert_tensors(tensor).reshape(*self.shape, 3, 3)

        def solve(k: int) -> np.ndarray:
            field = np.pad(np.moveaxis(fields[k], 0, -1), [(1, 1)] * 3 + [(0, 0)])
            pull = np.ascontiguousarray(pulls[k].T.reshape(*self.shape, 3))
            field = np.ascontiguousarray(field)
            relax(inverse, links, pull, field, RELAXATION_SWEEPS)
            return np.moveaxis(field[core], -1, 0)

        return np.stack(self.threads.map(solve, range(len(fields))))

    def _links(self, fields: np.ndarray) -> np.ndarray:
        """Return how firmly each voxel is tied to the next.

        The tie is weaker where the fields already shear.
        """
        links = np.zeros((3, *np.add(self.shape, 2)), np.float32)
        for axis, step in enumerate(self.spacing):
            strain = np.sum(np.diff(fields, axis=2 + axis) ** 2, axis=(0, 1)) / step**2
            between = tuple(slice(1, -2 if k == axis else -1) for k in range(3))
            links[axis][between] = (
                STIFFNESS
                / step**2
                * (MIN_STIFFNESS_FRACTION + 1 / np.sqrt(1 + strain / SLIDING_STRAIN**2))
            )
        return links

    def propose_amplitudes(self, misfit: Misfit, count: int) -> np.ndarray:
        """Return the time courses (frame, count) of the strongest motion that remains in the
        residual.
        """
        frames = len(misfit.basis)
        stiffness = (
            blur_images(np.trace(misfit.tensor()).reshape(self.shape), 2 * MISFIT_WINDOW_VOXELS)
            + 1e-20
        )
        products = np.zeros((frames, frames))
        for axis in range(3):
            forces = misfit.residual * (misfit.basis @ (misfit.slopes[:, axis] * misfit.weight))
            local = blur_images(
                forces.reshape(frames, *self.shape), 2 * MISFIT_WINDOW_VOXELS
            ) / np.sqrt(stiffness)
            products += local.reshape(frames, -1) @ local.reshape(frames, -1).T
        outside = np.eye(frames) - misfit.basis @ misfit.basis.T
        courses = np.linalg.eigh(outside @ products @ outside).eigenvectors[:, ::-1]
        return (np.sqrt(frames) * courses[:, :count]).astype(np.float32)


def invert_tensors(tensor: np.ndarray) -> np.ndarray:
    """Invert symmetric matrices (3, 3, voxel), and return them as (voxel, 3, 3)."""
    a, b, c = tensor.astype(float)
    adjugate = np.array([np.cross(*pair, axis=0) for pair in [(b, c), (c, a), (a, b)]])
    return np.ascontiguousarray((adjugate / np.sum(a * adjugate[0], axis=0)).T, np.float32)
