"""A result's maps, as DICOM in the study that they came from."""

import os
import warnings
from collections.abc import Sequence
from datetime import datetime
from itertools import product
from typing import Any

import numpy as np

from .display import display_range
from .errors import InputError
from .files.images.dicom import derived
from .files.images.dicom.series import DicomSeries
from .files.images.nifti import Grid
from .files.inputs import open_series
from .files.ownership import write_record
from .files.paths import fingerprint, is_dicom, opening
from .files.results import ResultFolder
from .maps import MAPS, SAVED
from .result import load
from .settings import Settings
from .support.arguments import as_path
from .support.notes import log, logged

RECORD = "export.json"
FIRST_SERIES = 9000  # a number above any scanner's own
SAME_PLACE = 0.02  # voxels


def export(
    result: str | os.PathLike,
    output: str | os.PathLike,
    *,
    like: str | os.PathLike,
    maps: Sequence[str] = (),
    series: Any = None,
    overwrite: bool = False,
) -> list[str]:
    """Do what `dcedeconv export` does. Returns the names of the maps."""
    stored, study = load(result), as_path(like, "like")
    record = stored.record
    names = list(dict.fromkeys(maps)) or [n for n in stored.maps if n not in SAVED] or ["beta"]
    flats = {name: stored.flat(name) for name in names}
    with opening(study):
        study.stat()
    if not is_dicom(study):
        raise InputError(f"{study}: this is not DICOM. Give --like the scan's folder or zip.")
    number = Settings.parse(
        "series", record["settings"].get("series") if series is None else series
    )
    scan = open_series([study], number, logged)
    assert isinstance(scan, DicomSeries)
    own = flats[names[0]][1]
    if (voxels := same_voxels(own, scan.grid)) is None:
        raise InputError(
            f"{stored.output} ({own}) is not on the grid of {study} ({scan.grid}). Give --like "
            "the study that this result came from, and --series if it holds several."
        )
    if "inventory" in record and fingerprint("", study)["sha256"] != record["inputs"][0]["sha256"]:
        log.warning(
            "%s is not the very export that was run. Check that it is this patient's.", study
        )
    files = [f"{name}/{z + 1:04d}.dcm" for name in names for z in range(scan.grid.shape[2])]
    folder = ResultFolder(as_path(output, "output"), RECORD, (), [study])
    with folder.replacing(files, overwrite) as staging, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")  # it would quote the patient's values
        source, created = derived.source_of(scan), datetime.fromisoformat(record["created"])
        for name, (flat, _) in flats.items():
            limits = record.get("display_ranges", {}).get(name) or display_range(
                name, flat[flat != 0]
            )
            words = name, MAPS[name].title, record["units"][name]
            place = FIRST_SERIES + list(MAPS).index(name)
            each = derived.Derived(*words, flat[voxels], limits, place, created)
            (staging / name).mkdir()
            for image in derived.images(each, source, scan.grid.affine):
                path = staging / name / f"{image.InstanceNumber:04d}.dcm"
                image.save_as(path, enforce_file_format=True)
        write_record(staging / RECORD, {})
    return names


def same_voxels(own: Grid, other: Grid) -> np.ndarray | None:
    """The flat index in `own` of each voxel (x, y, z) of `other`, if only their storage differs."""
    turn = np.linalg.inv(own.affine) @ other.affine
    whole = np.rint(turn[:3]).astype(int)
    corners = np.array(list(product(*((0, size - 1) for size in other.shape), [1]))).T
    reached = whole @ corners
    fills = (reached.min(axis=1) == 0) & (reached.max(axis=1) + 1 == own.shape)
    if (
        own.voxels != other.voxels
        or not fills.all()
        or np.abs(turn[:3] @ corners - reached).max() > SAME_PLACE
    ):
        return None
    places = np.tensordot(whole[:, :3], np.indices(other.shape), 1) + whole[:, 3, None, None, None]
    return np.ravel_multi_index(tuple(places), own.shape, order="F")
