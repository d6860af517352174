"""A simulated abdomen, organ or heart with a known truth, written as files."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .errors import SettingsError
from .files.images.nifti import check_limits
from .files.images.output import make_grid, write_image
from .files.images.sidecar import format_sidecar
from .files.ownership import write_record
from .files.result_folder import ResultFolder
from .files.tables.csv_output import format_csv
from .settings.rules import make_missing_option_error
from .simulation import heart as heart_model
from .simulation.abdomen import ARRIVAL_FRAME, IMAGE_NAMES, Phantom, simulate
from .simulation.anatomy import T1, TISSUES, Tissue, blood, leaky
from .simulation.organs import BLOOD_T1_S, HEMATOCRIT, OrganPhantom, simulate_organ
from .simulation.scanner import ANGLES, FLIP_ANGLE, TR

__all__ = ["TISSUES", "Phantom", "Tissue", "blood", "leaky", "simulate", "write_phantom"]

RECORD = "phantom.json"
FILE_NAMES = [f"{name}.nii.gz" for name in IMAGE_NAMES] + ["labels.csv"]
SCANNER_FILE_NAMES = ["true_t1.nii.gz", "vfa.nii.gz", "vfa.json", "scan.json"]
DICOM_FILE_NAMES = ["dce.zip", *(f"fa{angle:g}.zip" for angle in ANGLES), "study.zip"]


def write_phantom(
    folder: Path,
    *,
    shape: tuple[int, int, int],
    frames: int,
    dt: float,
    noise: float,
    seed: int,
    overwrite: bool,
    breathing: float = 0,
    coronal: bool = False,
    scanner: bool = False,
    dicom: bool = False,
    inflow: float = 0,
    tumour_flow: float = 1,
    organ: str | None = None,
    b1_dip: float = 0,
    vfa_breathing: float = 0,
    heart: bool = False,
    stress: bool = False,
) -> None:
    """Do what `dcedeconv phantom` does. The keywords are that command's options."""
    if organ and (breathing or coronal or dicom or inflow or scanner or tumour_flow != 1):
        raise SettingsError(
            "--organ applies only together with --shape, --frames, --dt, --noise and --seed.",
            "Leave out the other options.",
            code="option_not_applicable",
        )
    if heart and (organ or coronal or dicom or inflow or scanner or tumour_flow != 1):
        raise SettingsError(
            "--heart applies only together with --stress, --breathing, --shape, --frames, --dt, "
            "--noise and --seed.",
            "Leave out the other options.",
            code="option_not_applicable",
        )
    if stress and not heart:
        raise make_missing_option_error("--stress", "--heart")
    for option, value in ("inflow", inflow), ("b1-dip", b1_dip), ("vfa-breathing", vfa_breathing):
        if value and not scanner:
            raise make_missing_option_error(f"--{option}", "--scanner")
    check_limits(folder, frames, int(np.prod(shape)), 16 * frames * int(np.prod(shape)))
    if (frames - 1 - ARRIVAL_FRAME) * dt < 20:
        raise SettingsError(
            "The scan would end less than 20 s after the arrival of the bolus.",
            "Give more --frames or a longer --dt.",
            code="option_value",
        )
    sampling: dict[str, Any] = {
        "shape": shape,
        "frames": frames,
        "dt": dt,
        "noise": noise,
        "seed": seed,
    }
    if heart:
        write_heart(folder, overwrite, **sampling, stress=stress, breathing=breathing)
        return
    if organ:
        write_organ(folder, organ, overwrite, **sampling)
        return
    planned = FILE_NAMES + SCANNER_FILE_NAMES if scanner else FILE_NAMES
    planned = [*planned, "true_b1.nii.gz"] if b1_dip else planned
    if dicom:
        planned = planned + (DICOM_FILE_NAMES if scanner else DICOM_FILE_NAMES[:1])
    result = ResultFolder(folder, RECORD, FILE_NAMES + SCANNER_FILE_NAMES + DICOM_FILE_NAMES)
    with result.replacing(planned, overwrite) as staging:
        options: dict[str, Any] = {"breathing": breathing, "coronal": coronal, "scanner": scanner}
        options |= {"inflow": inflow, "tumour_flow": tumour_flow}
        options |= {"b1_dip": b1_dip, "vfa_breathing": vfa_breathing}
        phantom = simulate(shape, frames, dt, noise, seed, **options)
        write_images(staging, phantom, dt)
        names = [(label, tissue.name) for label, tissue in enumerate(TISSUES, 1)]
        (staging / "labels.csv").write_text(format_csv(["index", "name"], names))
        if dicom:
            write_exports(staging, phantom, dt, seed)
        options |= sampling
        record = {
            "note": "Simulated data: no patient was scanned.",
            "settings": options,
            "labels": dict(names),
        }
        write_record(staging / RECORD, record | ({"t1_blood": T1[-1]} if scanner else {}))


def write_organ(folder: Path, organ: str, overwrite: bool, **options: Any) -> None:
    """Write a simulated pair of kidneys or a simulated liver, with its true values."""
    phantom = simulate_organ(organ, **options)
    planned = [*(f"{name}.nii.gz" for name in phantom.images), "scan.json"]
    with ResultFolder(folder, RECORD, planned).replacing(planned, overwrite) as staging:
        write_images(staging, phantom, options["dt"])
        record = {
            "note": "Simulated data: no patient was scanned.",
            "settings": options | {"organ": organ},
            "hematocrit": HEMATOCRIT,
            "t1_blood": BLOOD_T1_S,
            "truth": phantom.truth,
        }
        write_record(staging / RECORD, record)


def write_heart(folder: Path, overwrite: bool, **options: Any) -> None:
    """Write a simulated first pass through the heart, with the true values of its sectors."""
    phantom = heart_model.simulate_heart(**options)
    frames, dt = options["frames"], options["dt"]
    planned = [*(f"{name}.nii.gz" for name in phantom.images), "scan.json", "sectors.csv"]
    with ResultFolder(folder, RECORD, planned).replacing(planned, overwrite) as staging:
        write_images(staging, phantom, dt)
        sidecar = format_sidecar(dt * np.arange(frames), heart_model.describe_sequence(frames))
        (staging / "scan.json").write_bytes(sidecar)
        names = enumerate(heart_model.SECTORS, 1)
        (staging / "sectors.csv").write_text(format_csv(["index", "name"], names))
        record = {
            "note": "Simulated data: no patient was scanned.",
            "settings": options | {"heart": True},
            "hematocrit": HEMATOCRIT,
            "readout_pulses": heart_model.READOUT_PULSES,
            "truth": phantom.truth,
        }
        write_record(staging / RECORD, record)


def write_images(folder: Path, phantom: Phantom | OrganPhantom, dt: float) -> None:
    """Write the phantom's images as NIfTI, with sidecars for a scanner's signal."""
    scan = phantom.images["scan"]
    grid = make_grid(scan.shape[:3], phantom.affine)
    for name, data in phantom.images.items():
        flat = data.reshape(-1, *data.shape[3:], order="F").T
        write_image(
            folder / f"{name}.nii.gz", grid, flat, f"simulated {name}", dt * (name == "scan")
        )
    sequence = {"RepetitionTimeExcitation": TR, "FlipAngle": FLIP_ANGLE}
    if "true_t1" in phantom.images:
        (folder / "scan.json").write_bytes(format_sidecar(dt * np.arange(scan.shape[3]), sequence))
    if "vfa" in phantom.images:
        (folder / "vfa.json").write_bytes(format_sidecar(None, sequence | {"FlipAngle": ANGLES}))


def write_exports(folder: Path, phantom: Phantom, dt: float, seed: int) -> None:
    """Write each series as a zip of DICOM files, and the whole study as another."""
    from .files.images.dicom.writer import make_phantom_images, write_zip

    series = [(phantom.images["scan"], FLIP_ANGLE)]
    if "vfa" in phantom.images:
        series += [(phantom.images["vfa"][..., k : k + 1], a) for k, a in enumerate(ANGLES)]

    def exported(number: int) -> Iterator[Any]:
        data, angle = series[number]
        return make_phantom_images(
            data, phantom.affine, dt, tr=TR, angle=angle, number=number + 1, seed=seed
        )

    for number in range(len(series)):
        write_zip(folder / DICOM_FILE_NAMES[number], exported(number))
    if len(series) > 1:
        write_zip(folder / DICOM_FILE_NAMES[-1], chain(*map(exported, range(len(series)))))
