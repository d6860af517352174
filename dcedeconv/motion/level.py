"""Registration on one grid of the pyramid: Gauss-Newton steps on the fields and the amplitudes.

The arrays' axes are frame, field, curve (of the basis), axis (z, y, x) and voxel. Fields are in mm.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..support.grids import blurred, gradient
from ..support.parallel import Crew
from .coherence import steepness
from .kernels import padded, relax, warp

STIFFNESS = 2.5  # cost of a unit strain, over the root of the misfit's mean curvature
SLIDING = 0.01  # strain beyond which that cost grows almost linearly, so that organs can slide
LEAST_TIE = 0.2  # share of the stiffness that remains, which keeps a field from tearing
ANCHOR = 2e-4  # per mm^2: lets a field fade where the image has no features
CAUTION = 1.3  # shortens the steps of the fields, whose curvature is only approximate
DOUBT = 0.04  # fields seen less than this share of all get little motion from the edges alone
CLEAR_EDGES = 60  # voxels across; on a coarser grid, contrast too moves edges, so doubt grows
RESTRAINT = 0.007  # share of the usual curvature that holds back a frame which shows little
REFITS = 3
SWEEPS = 25
WINDOW = 1.5  # voxels, the SD of the window in which the misfit is averaged
DAMPING = 1e-3
CHUNK = 4096  # voxels whose frames fit the cache


def coarseness(shape: tuple[int, ...]) -> float:
    return max(CLEAR_EDGES / max(shape), 1) ** 2


def edges(image: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The squared length of the normalised gradient: near 1 on an edge, whatever its contrast."""
    slopes, floor = steepness(image, 1 / spacing)
    return (slopes[3] / (slopes[3] + floor)).ravel()


def chunks(voxels: int) -> list[slice]:
    """The split depends on the grid alone, so that sums do not depend on the jobs."""
    return [slice(start, start + CHUNK) for start in range(0, voxels, CHUNK)]


def subtract_target(
    basis: np.ndarray, frames: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Leaves the residual in `frames`. Returns the target's images, and the residual's variance."""
    images = basis.T @ frames
    frames -= basis @ images
    # What left the slab must not shape the target: fit again, with the target in its place.
    partial = np.flatnonzero(unknown.any(axis=0))
    rest, known = frames.take(partial, axis=1), ~unknown.take(partial, axis=1)
    for _ in range(REFITS if partial.size else 0):
        change = basis.T @ (rest * known)
        images[:, partial] += change
        rest -= basis @ change
    frames[:, partial] = rest * known
    return images, np.einsum("tv,tv->v", frames, frames) / len(frames)


@dataclass(frozen=True)
class Misfit:
    """Warped frames against their targets, which are `basis` times some images."""

    basis: np.ndarray  # (frame, curve)
    residual: np.ndarray  # (frame, voxel)
    images: np.ndarray  # (curve, voxel)
    slopes: np.ndarray  # (curve, axis, voxel): the gradients of those images
    variance: np.ndarray  # (voxel,): of the residual nearby
    weight: np.ndarray  # (voxel,): 1 / the residual's variance nearby
    crew: Crew

    def tensor(self) -> np.ndarray:
        """How sharply the misfit grows with a displacement: (axis, axis, voxel)."""
        return np.einsum("cdv,cev->dev", self.slopes, self.slopes) * (self.weight / len(self.basis))

    def forces(self, amplitudes: np.ndarray) -> np.ndarray:
        """The misfit's gradient in each field: (field, axis, voxel)."""
        mixes = (amplitudes[:, :, None] * self.basis[:, None]).reshape(len(self.basis), -1)

        def force(part: slice) -> np.ndarray:
            sums = (mixes.T @ self.residual[:, part]).reshape(
                amplitudes.shape[1], len(self.slopes), -1
            )
            return np.einsum("kcv,cdv->kdv", sums, self.slopes[..., part])

        parts = self.crew.map(force, chunks(self.weight.size))
        return np.concatenate(parts, axis=-1) * (self.weight / len(self.basis))

    def amplitude_steps(self, fields: np.ndarray, now: np.ndarray, doubt: float) -> np.ndarray:
        """The Gauss-Newton step of each frame from its amplitudes `now`: (frame, field).

        They are drawn towards 0 where a field is seen less than the share `doubt` of all.
        """
        count, curves = len(fields), len(self.slopes)
        flat = fields.reshape(count, 3, -1)

        def sums(part: slice) -> np.ndarray:
            effects = np.einsum("kdv,cdv->kcv", flat[..., part], self.slopes[..., part])
            effects = effects.reshape(count * curves, -1)
            weighted = effects * self.weight[part]
            return np.vstack([effects @ weighted.T, self.residual[:, part] @ weighted.T])

        total = np.sum(self.crew.map(sums, chunks(self.weight.size)), axis=0, dtype=float)
        products, pulls = np.split(total.reshape(-1, count, curves), [count * curves])
        products = products.reshape(count, curves, count, curves)
        curvature = np.einsum("tc,kcld,td->tkl", self.basis, products, self.basis, optimize=True)
        slope = np.einsum("tkc,tc->tk", pulls, self.basis)
        ridge = doubt * coarseness(fields.shape[2:]) * np.trace(curvature.mean(axis=0))
        curvature, slope = curvature + ridge * np.eye(count), slope + ridge * now
        curvature += np.eye(count) * (DAMPING * curvature.mean(axis=0).diagonal() + 1e-20)
        return -np.linalg.solve(curvature, slope[..., None])[..., 0].astype(np.float32)


class Level:
    """`frames` (frame, z, y, x) on a grid of this `spacing`, and their basis of enhancement."""

    def __init__(
        self, frames: np.ndarray, spacing: np.ndarray, basis: np.ndarray, crew: Crew
    ) -> None:
        self.frames, self.spacing, self.basis, self.crew = padded(frames), spacing, basis, crew
        self.shape = frames.shape[1:]
        self.edges = np.zeros_like(self.frames)
        crew.map(
            lambda k: np.copyto(self.edges[k, : frames[k].size], edges(frames[k], spacing)),
            range(len(frames)),
        )

    def smooth_part(self, amplitudes: np.ndarray) -> np.ndarray:
        """The part of time courses (frame, course) that enhancement could mimic."""
        return self.basis @ (self.basis.T @ amplitudes)

    def in_voxels(self, fields: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(fields / self.spacing[:, None, None, None], np.float32)

    def warp(
        self, images: np.ndarray, fields: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The images at the mean position, and where they are not known; both (frame, voxel)."""
        size = int(np.prod(self.shape))
        warped, unknown = (np.empty((len(images), size), kind) for kind in (np.float32, bool))
        steps, amplitudes = self.in_voxels(fields), np.pad(amplitudes, [(0, 0), (0, 3)])
        cuts = np.linspace(0, len(images), min(self.crew.jobs, len(images)) + 1).astype(int)
        self.crew.map(
            lambda part: warp(images[part], steps, amplitudes[part], (warped[part], unknown[part])),
            [slice(*pair) for pair in pairwise(cuts)],
        )
        return warped, unknown

    def misfit(self, fields: np.ndarray, amplitudes: np.ndarray, of_edges: bool = False) -> Misfit:
        """Of the signal against enhancement, or of the edges against their mean over time."""
        basis = self.basis[:, :1] if of_edges else self.basis
        residual, unknown = self.warp(self.edges if of_edges else self.frames, fields, amplitudes)
        images = np.empty((basis.shape[1], residual.shape[1]), np.float32)
        variance = np.empty(residual.shape[1], np.float32)

        def explain(part: slice) -> None:
            images[:, part], variance[part] = subtract_target(
                basis, residual[:, part], unknown[:, part]
            )

        self.crew.map(explain, chunks(variance.size))
        slopes = gradient(images.reshape(-1, *self.shape), self.spacing).reshape(len(images), 3, -1)
        variance = blurred(variance.reshape(self.shape), WINDOW).ravel()
        # The floor holds where there is no noise: in air that was set to 0, or in a simulation.
        floor = np.median(variance) + 0.01 * variance.mean() + 1e-8 * np.mean(images**2) + 1e-30
        return Misfit(basis, residual, images, slopes, variance, 1 / (variance + floor), self.crew)

    def better_fields(
        self, misfit: Misfit, fields: np.ndarray, amplitudes: np.ndarray
    ) -> np.ndarray:
        """One step, for amplitudes that are uncorrelated and of unit variance."""
        tensor = CAUTION * misfit.tensor()
        pulls = np.einsum("dev,kev->kdv", tensor, fields.reshape(len(fields), 3, -1))
        pulls -= misfit.forces(amplitudes)
        links = self._links(fields) * np.sqrt(np.trace(tensor).mean())
        core = np.s_[1:-1, 1:-1, 1:-1]
        ties = sum(link[core] + np.roll(link, 1, axis)[core] for axis, link in enumerate(links))
        tensor += np.eye(3, dtype=np.float32)[..., None] * (np.ravel(ties) + ANCHOR)
        inverse = inverted(tensor).reshape(*self.shape, 3, 3)

        def solve(k: int) -> np.ndarray:
            field = np.pad(np.moveaxis(fields[k], 0, -1), [(1, 1)] * 3 + [(0, 0)])
            pull = np.ascontiguousarray(pulls[k].T.reshape(*self.shape, 3))
            field = np.ascontiguousarray(field)
            relax(inverse, links, pull, field, SWEEPS)
            return np.moveaxis(field[core], -1, 0)

        return np.stack(self.crew.map(solve, range(len(fields))))

    def _links(self, fields: np.ndarray) -> np.ndarray:
        """How firmly each voxel is tied to the next: less where the fields already shear."""
        links = np.zeros((3, *np.add(self.shape, 2)), np.float32)
        for axis, step in enumerate(self.spacing):
            strain = np.sum(np.diff(fields, axis=2 + axis) ** 2, axis=(0, 1)) / step**2
            between = tuple(slice(1, -2 if k == axis else -1) for k in range(3))
            links[axis][between] = (
                STIFFNESS / step**2 * (LEAST_TIE + 1 / np.sqrt(1 + strain / SLIDING**2))
            )
        return links

    def new_amplitudes(self, misfit: Misfit, count: int) -> np.ndarray:
        """Time courses (frame, count) of the strongest motion that is left in the residual."""
        frames = len(misfit.basis)
        stiffness = blurred(np.trace(misfit.tensor()).reshape(self.shape), 2 * WINDOW) + 1e-20
        products = np.zeros((frames, frames))
        for axis in range(3):
            forces = misfit.residual * (misfit.basis @ (misfit.slopes[:, axis] * misfit.weight))
            local = blurred(forces.reshape(frames, *self.shape), 2 * WINDOW) / np.sqrt(stiffness)
            products += local.reshape(frames, -1) @ local.reshape(frames, -1).T
        outside = np.eye(frames) - misfit.basis @ misfit.basis.T
        courses = np.linalg.eigh(outside @ products @ outside).eigenvectors[:, ::-1]
        return (np.sqrt(frames) * courses[:, :count]).astype(np.float32)


def inverted(tensor: np.ndarray) -> np.ndarray:
    """Symmetric matrices (3, 3, voxel), inverted as (voxel, 3, 3)."""
    a, b, c = tensor.astype(float)
    adjugate = np.array([np.cross(*pair, axis=0) for pair in [(b, c), (c, a), (a, b)]])
    return np.ascontiguousarray((adjugate / np.sum(a * adjugate[0], axis=0)).T, np.float32)
