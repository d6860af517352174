"""Finding the dynamic scans of a BIDS dataset, with their masks and their T1 and B1 data."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from ...core.acquisition import Acquisition
from ...errors import InputError
from ...files.bids import BidsName
from ...files.images.nifti import load_header
from ...files.images.sidecar import Sidecar
from ...files.paths import list_files
from ...files.sequence import recognise_sequence
from ...settings import Settings
from ...support.findings import Reason, log_finding
from ...support.wording import list_first, natural_order
from .scan import ListedScan

ARTERY_LABELS = "aif", "aorta"
SessionKey = tuple[str, str]


class Image(NamedTuple):
    """A NIfTI file with a BIDS name."""

    path: Path
    name: BidsName

    @property
    def label(self) -> str:
        """What a mask shows, according to its name."""
        return self.name.entities.get("label") or self.name.entities.get("desc") or "mask"

    @property
    def is_artery(self) -> bool:
        """Whether this is a mask of the artery. ROCKETSHIP names that desc-AIF_T1map."""
        labels = (self.name.entities.get(key, "").lower() for key in ("label", "desc"))
        return self.has_suffix("mask", "t1map", "roi", "seg", "dseg") and any(
            label in ARTERY_LABELS for label in labels
        )

    def has_suffix(self, *suffixes: str) -> bool:
        """Tell whether the image has one of these suffixes, in any letter case."""
        return self.name.suffix.lower() in suffixes


def find_bids_root(folder: Path) -> Path | None:
    """Return the folder, or its subfolder rawdata, if that holds subjects with NIfTI files."""
    for root in folder, folder / "rawdata":
        for pattern in "sub-*/*/sub-*.nii*", "sub-*/ses-*/*/sub-*.nii*":
            if any(root.glob(pattern)):
                return root
    return None


def index_images(folders: Iterable[Path]) -> dict[SessionKey, list[Image]]:
    """Return the magnitude images below these folders, by their subject and session."""
    images = defaultdict(list)
    for path in (path for folder in folders for path in list_files(folder)):
        name = BidsName.of(path) if path.name.lower().endswith((".nii", ".nii.gz")) else None
        if name and name.entities.get("part", "mag") == "mag":
            images[name.session].append(Image(path, name))
    return images


def list_bids_scans(root: Path, progress: bool) -> list[ListedScan]:
    """Return one scan for each session that has exactly one usable dynamic scan."""
    raw = index_images(sorted(root.glob("sub-*")))
    beside = root.resolve().parent / "derivatives"
    derived = index_images(dict.fromkeys([(root / "derivatives").resolve(), beside]))
    scans = []
    without_scan = []
    sessions = sorted(raw, key=lambda key: list(map(natural_order, key)))
    for key in tqdm(sessions, "Listing", unit="session", disable=not progress):
        dynamic = [image for image in raw[key] if image.has_suffix("dce")]
        if not dynamic:
            without_scan.append(name_session(key))
        elif scan := choose_one(dynamic, key, "dynamic scans", "The session is not listed"):
            try:
                scans.append(describe_session(key, scan, raw[key], derived.get(key, [])))
            except InputError as error:
                log_finding("scan_passed_over", f"{name_session(key)} is not listed. {error}")
    if without_scan:
        log_finding(
            "no_dynamic_scan",
            f"These sessions have no file with the suffix _DCE: {list_first(without_scan)}.",
        )
    return scans


def name_session(key: SessionKey) -> str:
    """Name a subject and a session in a message."""
    return f"sub-{key[0]} ses-{key[1]}" if key[1] else f"sub-{key[0]}"


def choose_one(images: list[Image], key: SessionKey, what: str, effect: str) -> Path | None:
    """Return the only image. If there are several, warn instead of guessing."""
    if len(images) > 1:
        log_finding(
            "several_candidates",
            f"{name_session(key)} has {len(images)} {what}: "
            f"{list_first([str(image.path) for image in images])}. {effect}. Add the right "
            "file to the manifest yourself.",
        )
    return images[0].path if len(images) == 1 else None


def describe_session(
    key: SessionKey, scan: Path, raw: list[Image], derived: list[Image]
) -> ListedScan:
    """Check the header and the sidecars of a scan, and find the files that go with it."""
    header = load_header(scan)
    if len(header.shape) < 4 or max(header.shape[3:]) < 2:
        raise InputError(
            "The image has only one frame.",
            "Convert the whole series.",
            code="not_dynamic",
            path=scan,
        )
    acquisition = Acquisition.of(Sidecar(scan).fields)
    calibration = find_calibration(key, raw)
    masks = [image for image in raw + derived if image.is_artery or image.has_suffix("mask")]
    listed = ListedScan(*key, {"scan": [scan]})
    arteries = [image for image in masks if image.is_artery]
    if artery := choose_one(arteries, key, "masks of the artery", "None of them is listed"):
        listed.files["aif_mask"] = [artery]
    by_region = defaultdict(list)
    for image in (image for image in masks if not image.is_artery):
        by_region[image.label].append(image)
    for region, images in by_region.items():
        if mask := choose_one(images, key, f'masks of "{region}"', "None of them is listed"):
            listed.regions[region] = mask
    listed.files |= calibration
    sequence = recognise_sequence(Settings(), acquisition)
    if calibration and not isinstance(sequence, Reason):
        listed.options["signal"] = sequence.name  # Without it, the manifest would need --auto.
    return listed


def find_calibration(key: SessionKey, raw: list[Image]) -> dict[str, list[Path]]:
    """Return a session's B1 map, and its T1 map or else its images at several flip angles."""
    found = {}
    for column, suffix in ("t1", "t1map"), ("b1", "tb1map"):
        maps = [image for image in raw if image.has_suffix(suffix) and not image.is_artery]
        if path := choose_one(maps, key, f"{column.upper()} maps", "None of them is listed"):
            found[column] = [path]
    angles = [image for image in raw if image.has_suffix("vfa")]
    if angles and "t1" not in found:
        first_of_each_set: dict[tuple, Image] = {}
        for image in angles:
            Sidecar(image.path)  # This stops if a sidecar is damaged.
            entities = image.name.entities
            shared = tuple(entities.get(name) for name in ("acq", "ce", "rec", "run", "echo"))
            first_of_each_set.setdefault(shared if "flip" in entities else (), image)
        sets = list(first_of_each_set.values())
        if choose_one(sets, key, "sets of flip angles, starting with", "None of them is listed"):
            found["vfa"] = [image.path for image in angles]
    return found
