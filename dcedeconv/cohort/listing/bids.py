"""Finding the dynamic scans of a BIDS dataset, with their masks and their T1 and B1 data."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from ...core.acquisition import Acquisition
from ...errors import InputError
from ...files.bids import BidsName, find_inherited_sidecars
from ...files.images.nifti import load_header
from ...files.images.sidecar import Sidecar
from ...files.paths import list_files, stem
from ...files.sequence import recognise_sequence
from ...settings import Settings
from ...support.findings import Reason, log_finding
from ...support.wording import list_first, natural_order
from .dates import read_session_dates
from .images import AFTER_INJECTION, Image, find_mismatch, find_own_fault, unneeded, unused
from .ledger import Ledger
from .order import sort_by_time
from .scan import ListedScan

# Where the raw data lie: in the folder itself, or in a subfolder of a whole study.
RAW_FOLDERS = ".", "rawbids", "rawdata", "sourcedata/raw"
MAX_VISIT_S = 6 * 3600.0  # Two times of day that are further apart are not compared.
SessionKey = tuple[str, str]
Sessions = dict[SessionKey, list[Image]]


def find_bids_root(folder: Path) -> Path | None:
    """Return the folder, or its subfolder of raw data, if that holds subjects with NIfTI files."""
    for root in (folder / name for name in RAW_FOLDERS):
        for pattern in "sub-*/*/sub-*.nii*", "sub-*/ses-*/*/sub-*.nii*":
            if any(root.glob(pattern)):
                return root
    return None


def index_images(paths: Iterable[Path], ledger: Ledger) -> Sessions:
    """Return the images that may be inputs, by their subject and session."""
    images = defaultdict(list)
    for path in (path for path in paths if stem(path) != path.name and path.name[0] != "."):
        name = BidsName.of(path)
        if name is None or not path.name.lower().endswith((".nii", ".nii.gz")):
            text = "Only NIfTI files with a BIDS name are listed. Add any other input yourself."
            ledger.pass_over(path, unused(text) if name else unneeded(text))
        elif fault := find_own_fault(Image(path, name)) or find_misplacement(path, name):
            ledger.pass_over(path, fault)
        else:
            images[name.session].append(Image(path, name))
    return images


def find_misplacement(path: Path, name: BidsName) -> Reason | None:
    """Return a reason if the image lies in the folder of another subject or session."""
    folders = dict(part.split("-", 1) for part in path.parts[-4:-1] if part[:4] in ("sub-", "ses-"))
    if all(name.entities.get(key, label) == label for key, label in folders.items()):
        return None
    return unused("The name and the folder give different subjects or sessions. Correct one.")


def list_bids_scans(root: Path, ledger: Ledger, progress: bool) -> list[ListedScan]:
    """Return one scan for each session that has exactly one usable dynamic scan."""
    subjects = [path for path in sorted(root.glob("sub-*")) if not path.is_file()]
    files = list_files(*subjects, on_fault=ledger.record_fault)
    raw = index_images(files, ledger)
    places = root / "derivatives", root.resolve().parent / "derivatives"
    derived_files = list_files(*filter(Path.is_dir, places), on_fault=ledger.record_fault)
    derived = index_images(derived_files, ledger)
    scans = []
    without_scan = []
    folders = {(path.name.removeprefix("sub-"), "") for path in subjects}
    empty = folders - {(subject, "") for subject, _ in raw}
    sessions = sorted({*raw, *derived, *empty}, key=lambda key: list(map(natural_order, key)))
    for key in tqdm(sessions, "Listing", unit="session", disable=not progress):
        dynamic = [image for image in raw.get(key, []) if image.suffix == "dce"]
        others = [image for image in raw.get(key, []) if image.suffix != "dce"]
        others += derived.get(key, [])
        scan = choose_one(dynamic, key, "dynamic scans", "The session is not listed")
        try:
            scans += [describe_session(key, scan, others, ledger)] if scan else []
        except InputError as error:
            log_finding("scan_passed_over", f"{name_session(key)} is not listed. {error}")
            scan = None
        without_scan += [] if dynamic else [name_session(key)]
        for image in [] if scan else others:
            ledger.pass_over(image.path, unneeded("A session that is not listed needs no inputs."))
    if without_scan:
        log_finding(
            "no_dynamic_scan",
            f"These sessions have no file with the suffix _DCE: {list_first(without_scan)}.",
        )
    tables = [*root.glob("sessions.*"), *files]
    return sort_by_time(scans, read_session_dates(tables, scans))


def name_session(key: SessionKey) -> str:
    """Name a subject and a session in a message."""
    return f"sub-{key[0]} ses-{key[1]}" if key[1] else f"sub-{key[0]}"


def choose_one(images: list[Image], key: SessionKey, what: str, effect: str) -> Image | None:
    """Return the only image. If there are several, warn instead of guessing."""
    if len(images) > 1:
        log_finding(
            "several_candidates",
            f"{name_session(key)} has {len(images)} {what}: "
            f"{list_first([str(image.path) for image in images])}. {effect}. Add the right "
            "file to the manifest yourself.",
        )
    return images[0] if len(images) == 1 else None


def describe_session(
    key: SessionKey, scan: Image, others: list[Image], ledger: Ledger
) -> ListedScan:
    """Check the header and the sidecars of a scan, and find the files that go with it."""
    header = load_header(scan.path)
    if len(header.shape) < 4 or max(header.shape[3:]) < 2:
        raise InputError(
            "The image has only one frame.",
            "Convert the whole series.",
            code="not_dynamic",
            path=scan.path,
        )
    sidecar = Sidecar(scan.path)
    companions = []
    for image in others:
        if reason := find_objection(image, scan, sidecar):
            ledger.pass_over(image.path, reason)
        else:
            companions.append(image)
    listed = ListedScan(*key, {"scan": [scan.path]})
    listed.date = str(sidecar.fields.get("AcquisitionDateTime") or "")
    add_masks(listed, [image for image in companions if image.is_mask])
    calibration = find_calibration(key, [each for each in companions if not each.is_mask], ledger)
    listed.files |= calibration
    sequence = (
        recognise_sequence(Settings(), Acquisition.of(sidecar.fields)) if calibration else None
    )
    if sequence and not isinstance(sequence, Reason):
        listed.options["signal"] = sequence.name  # Without it, the manifest would need --auto.
    return listed


def find_objection(image: Image, scan: Image, scan_sidecar: Sidecar) -> Reason | None:
    """Return why an image of the scan's session is no input for that scan."""
    if image.suffix == "dce":
        return unneeded("Only the raw dynamic scan is listed, and not its processed copies.")
    reason = find_mismatch(image, scan)
    if reason or image.is_mask or image.suffix == "tb1map":
        return reason
    acquired, start = Sidecar(image.path).clock(), scan_sidecar.clock()
    is_later = acquired is not None and start is not None and 0 < acquired - start < MAX_VISIT_S
    return AFTER_INJECTION if is_later else None


def add_masks(listed: ListedScan, masks: list[Image]) -> None:
    """List the mask of the artery, and the masks and label images of the regions."""
    key = listed.subject, listed.visit
    arteries = [image for image in masks if image.is_artery]
    if artery := choose_one(arteries, key, "masks of the artery", "None of them is listed"):
        listed.files["aif_mask"] = [artery.path]
    by_region = defaultdict(list)
    for image in (image for image in masks if not image.is_artery):
        by_region[image.label].append(image)
    for region, images in by_region.items():
        mask = choose_one(images, key, f'masks of "{region}"', "None of them is listed")
        if mask is None:
            continue
        tables = find_inherited_sidecars(mask.path, ".tsv") if mask.suffix == "dseg" else []
        is_named_by_table = bool(tables) and "labels" not in listed.files
        if is_named_by_table:
            listed.files["labels"] = tables[-1:]
        listed.regions["" if is_named_by_table else region] = mask.path


def find_calibration(key: SessionKey, images: list[Image], ledger: Ledger) -> dict[str, list[Path]]:
    """Return a session's B1 map, and its T1 map or else its images at several flip angles."""
    found = {}
    for column, suffix in ("t1", "t1map"), ("b1", "tb1map"):
        maps = [image for image in images if image.suffix == suffix]
        if chosen := choose_one(maps, key, f"{column.upper()} maps", "None of them is listed"):
            found[column] = [chosen.path]
    angles = [image for image in images if image.suffix == "vfa"]
    if "t1" in found:
        for image in angles:
            ledger.pass_over(
                image.path, unneeded("A T1 map is used in place of flip-angle images.")
            )
        return found
    first_of_each_set: dict[tuple, Image] = {}
    for image in angles:
        shared = tuple(map(image.entity, ("acq", "ce", "rec", "run", "echo", "chunk", "desc")))
        own_set = shared if image.entity("flip") else ()
        first_of_each_set.setdefault((image.path.parent, own_set), image)
    sets = list(first_of_each_set.values())
    if choose_one(sets, key, "sets of flip angles, starting with", "None of them is listed"):
        found["vfa"] = [image.path for image in angles]
    return found
