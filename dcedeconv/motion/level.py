"""Registration on one grid of the pyramid: Gauss-Newton steps on the fields and the amplitudes.

The arrays' axes are frame, field, curve (of the basis), axis (z, y, x) and voxel. Fields are in mm.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.grids import blur_images, gradient
from ..runtime.lanes import LANE_COUNT, allocate_aligned
from ..runtime.parallel import ThreadPool
from .edge_similarity import measure_gradients
from .interpolation import prepare_linear
from .relaxation import SmoothingSystem
from .residual import subtract_target
from .warping import Warp, without_translation

STIFFNESS = 2.5  # The cost of a unit strain, divided by the root of the misfit's mean curvature.
# Beyond this strain the cost grows almost linearly, so that organs can slide.
SLIDING_STRAIN = 0.01
MIN_STIFFNESS_FRACTION = 0.2  # This much stiffness always remains, so that a field cannot tear.
ANCHOR_PER_MM2 = 2e-4  # This lets a field fade to 0 where the image has no features.
# A thin slab hardly shows motion across itself, so that motion is held near 0 more firmly, with
# this number divided by the squared thickness. Otherwise rounding errors would decide it.
THIN_SLAB_ANCHOR = 0.4
# The steps of the fields are shortened, as their curvature is approximate.
STEP_DAMPING_FACTOR = 1.3
# A field that the edges show less than this fraction of all fields gets little motion.
EDGE_RIDGE = 0.04
RELIABLE_VOXELS_ACROSS = 60  # On a coarser grid, enhancement also seems to move the edges.
AMPLITUDE_RIDGE = 0.007  # This fraction of the usual curvature restrains a frame that shows little.
MISFIT_WINDOW_VOXELS = 1.5  # The SD of the window in which the misfit is averaged.
DAMPING = 1e-3
CHUNK_VOXELS = 2048  # All frames of this many voxels fit in the processor's cache.


def coarseness_factor(shape: tuple[int, ...]) -> float:
    """Return the factor by which the edges are less reliable on a grid of this shape."""
    return max(RELIABLE_VOXELS_ACROSS / max(shape), 1) ** 2


def measure_edge_strength(image: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return the squared length of the normalised gradient, which is near 1 on an edge of any
    contrast.
    """
    slopes, floor = measure_gradients(image, 1 / spacing)
    return slopes[3] / (slopes[3] + floor)


def split_into_chunks(voxels: int) -> list[slice]:
    """Split the voxels into chunks.

    The split does not depend on the jobs, so sums do not either.
    """
    starts = range(0, voxels, CHUNK_VOXELS)
    return [slice(start, min(start + CHUNK_VOXELS, voxels)) for start in starts]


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
        self.spacing = spacing
        self.basis = basis
        self.threads = threads
        self.shape = frames.shape[1:]
        edges = threads.map(lambda frame: measure_edge_strength(frame, spacing), frames)
        self.frames, self.edges = threads.map(prepare_linear, [frames, edges])

    def smooth_part(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the part of time courses (frame, course) that enhancement could mimic."""
        return self.basis @ (self.basis.T @ amplitudes)

    def make_warp(self, fields: np.ndarray) -> Warp:
        """Prepare fields, which are in mm, for moving the images of this level."""
        return Warp(fields / self.spacing[:, None, None, None])

    def misfit(self, fields: np.ndarray, amplitudes: np.ndarray, of_edges: bool = False) -> Misfit:
        """Compare the warped signal with enhancement, or the warped edges with their mean over
        time.
        """
        basis = np.ascontiguousarray(self.basis[:, :1] if of_edges else self.basis, np.float32)
        source = self.edges if of_edges else self.frames
        warp = self.make_warp(fields)
        amplitudes = without_translation(amplitudes)
        residual, unknown = warp.allocate(len(amplitudes))
        images = np.empty((basis.shape[1], residual.shape[1]), np.float32)
        variance = np.empty(residual.shape[1], np.float32)

        def explain(part: slice) -> None:
            warp.fill(source, amplitudes, part, residual, unknown)
            change = allocate_aligned((len(images) + 3, LANE_COUNT))
            voxels = part.start, part.stop
            subtract_target(
                basis, residual, unknown.view(np.int8), voxels, change, images, variance
            )

        self.threads.map(explain, split_into_chunks(warp.size))
        residual, images, variance = (
            each[..., : warp.size] for each in (residual, images, variance)
        )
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
        anchors = np.maximum(ANCHOR_PER_MM2, THIN_SLAB_ANCHOR / (self.spacing * self.shape) ** 2)
        tensor += np.diag(anchors).astype(np.float32)[..., None]
        system = SmoothingSystem(tensor.reshape(3, 3, *self.shape), links)
        solved = self.threads.map(lambda k: system.solve(pulls[k], fields[k]), range(len(fields)))
        return np.stack(solved)

    def _links(self, fields: np.ndarray) -> np.ndarray:
        """Return how firmly each voxel is tied to the next.

        The tie is weaker where the fields already shear.
        """
        links = np.zeros((3, *self.shape), np.float32)
        for axis, step in enumerate(self.spacing):
            strain = np.sum(np.diff(fields, axis=2 + axis) ** 2, axis=(0, 1)) / step**2
            between = tuple(slice(-1 if k == axis else None) for k in range(3))
            links[axis][between] = (
                STIFFNESS
                / step**2
                * (MIN_STIFFNESS_FRACTION + 1 / np.sqrt(1 + strain / SLIDING_STRAIN**2))
            )
        return links

    def propose_amplitudes(self, misfit: Misfit, count: int) -> np.ndarray:
        """Return the time courses (frame, count) of the strongest motion left in the residual.

        A residual times the image's gradient is the force with which a voxel asks to be moved.
        Averaged over a window and scaled by the strength of the edges there, it measures the local
        displacement. The courses are the principal components of those displacements over the
        frames, without the part that enhancement could explain. Each has an RMS of 1.
        """
        frames = len(misfit.basis)
        stiffness = (
            blur_images(np.trace(misfit.tensor()).reshape(self.shape), 2 * MISFIT_WINDOW_VOXELS)
            + 1e-20
        )

        def multiply_forces(axis: int) -> np.ndarray:
            forces = misfit.basis @ (misfit.slopes[:, axis] * misfit.weight)
            forces *= misfit.residual
            local = blur_images(forces.reshape(frames, *self.shape), 2 * MISFIT_WINDOW_VOXELS)
            local /= np.sqrt(stiffness)
            return local.reshape(frames, -1) @ local.reshape(frames, -1).T

        products = np.sum(self.threads.map(multiply_forces, range(3)), axis=0, dtype=float)
        outside = np.eye(frames) - misfit.basis @ misfit.basis.T
        courses = np.linalg.eigh(outside @ products @ outside).eigenvectors[:, ::-1]
        return (np.sqrt(frames) * courses[:, :count]).astype(np.float32)
