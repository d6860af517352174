"""Exporting the maps of a result as DICOM, into the study that they came from."""

import os
import warnings
from collections.abc import Sequence
from datetime import datetime
from itertools import product
from typing import Any

import numpy as np

from ..core.grid import Grid
from ..errors import InputError
from ..files.images.dicom import derived
from ..files.images.dicom.series import DicomSeries
from ..files.inputs import open_series
from ..files.ownership import write_record
from ..files.paths import fingerprint, is_dicom, reading_file
from ..files.result_folder import ResultFolder
from ..maps import MAPS
from ..numerics.grids import as_finite
from ..result import Result, load
from ..settings import Settings
from ..support.arguments import as_path
from ..support.findings import log_finding
from ..workflow.display import display_range

RECORD = "export.json"
FIRST_SERIES_NUMBER = 9000  # This is above the numbers that scanners use.
# The result's anatomy must correlate this well with the study's baseline frames.
MIN_ANATOMY_CORRELATION = 0.995
MIN_CORRECTED_ANATOMY_CORRELATION = 0.95  # Motion correction has changed those frames.
SAME_POSITION_VOXELS = 0.02


def export(
    result: str | os.PathLike,
    output: str | os.PathLike,
    *,
    like: str | os.PathLike,
    maps: Sequence[str] = (),
    series: Any = None,
    overwrite: bool = False,
) -> list[str]:
    """Do what `dcedeconv export` does, and return the names of the exported maps."""
    stored = load(result)
    study = as_path(like, "like")
    record = stored.record
    names = stored.choose_maps(maps)
    flats = {name: stored.flat(name) for name in names}
    with reading_file(study):
        study.stat()
    if not is_dicom(study):
        raise InputError(
            "This is not DICOM.",
            "Give --like the folder or zip of the scan.",
            code="file_format",
            path=study,
        )
    number = Settings.parse(
        "series", record["settings"].get("series") if series is None else series
    )
    scan = open_series([study], number, log_finding)
    assert isinstance(scan, DicomSeries)
    own = flats[names[0]][1]
    if (voxels := match_voxels(own, scan.grid)) is None:
        raise InputError(
            f"The result has {own}, but {study} has {scan.grid}.",
            "Give --like the study that this result came from, and give --series if it holds "
            "several.",
            code="grids_differ",
            path=stored.output,
        )
    if "inventory" in record and fingerprint("", study)["sha256"] != record["inputs"][0]["sha256"]:
        log_finding(
            "export_study",
            f"{study} is not exactly the export that was analysed. The maps will carry its "
            "patient's name, so check that it is this patient's study.",
        )
    if "anatomy" in stored.maps:
        check_same_anatomy(stored, scan, voxels)
    files = [f"{name}/{z + 1:04d}.dcm" for name in names for z in range(scan.grid.shape[2])]
    folder = ResultFolder(as_path(output, "output"), RECORD, (), [study])
    with folder.replacing(files, overwrite) as staging, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")  # it would quote the patient's values
        source = derived.read_source_header(scan)
        created = datetime.fromisoformat(record["created"])
        for name, (flat, _) in flats.items():
            limits = record.get("display_ranges", {}).get(name) or display_range(
                name, flat[flat != 0]
            )
            words = name, stored.title(name), record["units"][name]
            place = FIRST_SERIES_NUMBER + list(MAPS).index(name)
            each = derived.DerivedMap(*words, flat[voxels], limits, place, created)
            (staging / name).mkdir()
            for image in derived.make_derived_images(each, source, scan.grid.affine):
                path = staging / name / f"{image.InstanceNumber:04d}.dcm"
                image.save_as(path, enforce_file_format=True)
        write_record(staging / RECORD, {})
    return names


def check_same_anatomy(result: Result, scan: DicomSeries, voxels: np.ndarray) -> None:
    """Warn if the study does not show the anatomy of the result, and may be another patient's."""
    frames = result.record["frames"]
    baseline = [k for k in range(max(frames["baseline_frames"], 1)) if k not in frames["dropped"]]
    signal = scan.read()
    correlation = 0.0
    if scan.frames == len(frames["times"]):
        image = np.mean([as_finite(signal.frame(k)) for k in baseline or [0]], axis=0)
        anatomy = result.flat("anatomy")[0][voxels].ravel("F")
        with np.errstate(all="ignore"):
            correlation = np.nan_to_num(np.corrcoef(image, anatomy)[0, 1])
    is_corrected = result.record.get("registration", {}).get("applied")
    if correlation < (
        MIN_CORRECTED_ANATOMY_CORRELATION if is_corrected else MIN_ANATOMY_CORRELATION
    ):
        log_finding(
            "export_study",
            f"The images in {scan.path} differ from the scan that was analysed (correlation "
            f"{correlation:.2f}), so this may be another patient's study. The exported maps carry "
            "the name of its patient. Check --like before you send them anywhere.",
        )


def match_voxels(own: Grid, other: Grid) -> np.ndarray | None:
    """Return the flat index in `own` of each voxel (x, y, z) of `other`, or None if the grids
    differ.

    They may differ in the order and the direction of their axes.
    """
    turn = np.linalg.inv(own.affine) @ other.affine
    whole = np.rint(turn[:3]).astype(int)
    corners = np.array(list(product(*((0, size - 1) for size in other.shape), [1]))).T
    reached = whole @ corners
    fills = (reached.min(axis=1) == 0) & (reached.max(axis=1) + 1 == own.shape)
    if (
        own.voxels != other.voxels
        or not fills.all()
        or np.abs(turn[:3] @ corners - reached).max() > SAME_POSITION_VOXELS
    ):
        return None
    places = np.tensordot(whole[:, :3], np.indices(other.shape), 1) + whole[:, 3, None, None, None]
    return np.ravel_multi_index(tuple(places), own.shape, order="F")
