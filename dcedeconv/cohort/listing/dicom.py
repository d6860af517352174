"""Finding the dynamic scans in a folder of DICOM studies, and grouping them by patient.

Identifiers and dates serve only to group and order the studies. They are never written or printed.
"""

import os
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from pydicom.filereader import dcmread
from tqdm import tqdm

from ...errors import InputError
from ...files.images.dicom.export import Member, open_export
from ...files.images.dicom.selection import select_dynamic_stack
from ...files.images.dicom.study import Study
from ...files.paths import list_files, starts_as_dicom
from ...support.defaults import MIN_FRAMES
from ...support.findings import Reason, log_finding
from ...support.wording import list_first, natural_order
from .ledger import Ledger
from .scan import ListedScan

IDENTITY_TAGS = (
    "PatientID",
    "PatientName",
    "StudyDate",
    "StudyTime",
    "StudyInstanceUID",
    "PatientSex",
    "PatientBirthDate",
)
NO_DICOM = Reason("image_not_needed", "Folders and zips without DICOM images were passed over.")


class Identity(NamedTuple):
    """Whose study this is, and when it was done."""

    patient_id: str
    patient_name: str
    date: str
    time: str
    study: str
    sex: str
    birth: str


class Visit(NamedTuple):
    """A study with dynamic images. `scan` is None if it is not clear which of them to use."""

    identity: Identity
    place: Path
    scan: Path | None


def list_dicom_scans(folder: Path, ledger: Ledger, progress: bool) -> list[ListedScan]:
    """Return one scan for each study that has exactly one dynamic series."""
    studies = find_studies(folder, ledger, progress)
    visits = []
    without_scan = []
    for identity, places in tqdm(studies.items(), "Listing", unit="study", disable=not progress):
        if visit := examine_study(identity, places):
            visits.append(visit)
        else:
            without_scan.append(str(places[0]))
    if without_scan:
        log_finding(
            "no_dynamic_scan", f"These studies have no dynamic series: {list_first(without_scan)}."
        )
    by_patient = defaultdict(list)
    for visit in sorted(visits, key=lambda visit: natural_order(str(visit.place))):
        identity = visit.identity
        by_patient[identity.patient_id or identity.patient_name or visit.place].append(visit)
    scans = []
    for subject, own in enumerate(chain(*map(split_patients, by_patient.values())), 1):
        own.sort(key=lambda visit: (visit.identity.date, visit.identity.time))
        check_patient(own)
        for number, visit in enumerate(own, 1):
            if visit.scan:
                scans.append(ListedScan(str(subject), str(number), {"scan": [visit.scan]}))
    return scans


def split_patients(visits: list[Visit]) -> list[list[Visit]]:
    """Split visits with one ID if they differ in sex or birth date, as anonymised ones may."""
    sexes = {visit.identity.sex for visit in visits} & {"F", "M"}
    births = {visit.identity.birth for visit in visits} - {""}
    if len(sexes) < 2 and len(births) < 2:
        return [visits]
    log_finding(
        "visits_unclear",
        f"The images in {list_first([str(visit.place) for visit in visits])} have one patient ID, "
        "but differ in sex or birth date, so they are listed as different subjects. Check the "
        "column subject of the manifest.",
    )
    patients = defaultdict(list)
    for visit in visits:
        patients[visit.identity.sex, visit.identity.birth].append(visit)
    return list(patients.values())


def check_patient(visits: list[Visit]) -> None:
    """Warn if the headers do not settle that these visits are one patient's, or their order."""
    identities = [visit.identity for visit in visits]
    if not (identities[0].patient_id or identities[0].patient_name):
        problem = "have no patient ID and no name, so they count as a subject of their own"
    elif len({each.patient_name for each in identities}) > 1:
        problem = "have one patient ID but different names, and are listed as one subject"
    elif len({(each.date, each.time) for each in identities if each.date}) < len(visits) > 1:
        problem = "have missing or equal dates, so the order of their visits is not known"
    else:
        return
    log_finding(
        "visits_unclear",
        f"The images in {list_first([str(visit.place) for visit in visits])} {problem}. Check "
        "the columns subject and visit of the manifest.",
    )


def read_identity(place: Path, files: list[Path]) -> Identity | None:
    """Read the identity of the first image among a folder's `files`, or in the zip `place`."""
    with open_export() as export:
        members: list[Member] = [(file, None) for file in files] or export.members([place])
        for member in members:
            with suppress(Exception), export.open(member) as file:  # pydicom raises many types.
                if starts_as_dicom(file.read(132)):
                    file.seek(0)
                    tags = [*IDENTITY_TAGS, "Rows"]
                    header = dcmread(file, stop_before_pixels=True, force=True, specific_tags=tags)  # type: ignore[arg-type]
                    if "Rows" in header:
                        return Identity(*(str(header.get(tag) or "") for tag in IDENTITY_TAGS))
    return None


def find_studies(folder: Path, ledger: Ledger, progress: bool) -> dict[Identity, list[Path]]:
    """Return the places of each study: its zips, and its folder or else its series' folders."""
    contents: dict[Path, list[Path]] = defaultdict(list)
    for file in list_files(folder, on_fault=ledger.record_fault):
        if file.suffix.lower() == ".zip":
            contents[file] = []
        else:
            contents[file.parent].append(file)
    places: dict[Identity, list[Path]] = defaultdict(list)
    for place, files in tqdm(contents.items(), "Searching", unit="folder", disable=not progress):
        try:
            if identity := read_identity(place, files):
                places[identity].append(place)
            else:
                ledger.pass_over(place, NO_DICOM)
        except InputError as error:
            log_finding("scan_passed_over", f"A study is not listed. {error}")
    studies_below = Counter(
        parent
        for own in places.values()
        for parent in {parent for place in own for parent in (place, *place.parents)}
    )
    for own in places.values():
        folders = [place for place in own if contents[place]]
        if folders and studies_below[top := Path(os.path.commonpath(folders))] == 1:
            own[:] = [top, *(place for place in own if not contents[place])]
    return places


def examine_study(identity: Identity, places: list[Path]) -> Visit | None:
    """Read the headers of a study. Return None if it has no dynamic series."""
    dynamic = []
    is_unclear = False
    for place in places:
        try:
            if select_dynamic_stack(Study([place], log_finding), ()).frames >= MIN_FRAMES:
                dynamic.append(place)
        except InputError as error:
            if error.code not in ("not_dynamic", "no_dicom_images"):
                is_unclear = True
                log_finding(
                    "several_candidates",
                    f"{place} is not listed. {error.cause} Add a row to the manifest yourself, "
                    "with the number of the right series in the column series.",
                )
    if len(dynamic) > 1:
        log_finding(
            "several_candidates",
            f"One study has a dynamic series in each of {list_first(list(map(str, dynamic)))}, so "
            "it is not listed. Add the right one to the manifest yourself.",
        )
    if not (dynamic or is_unclear):
        return None
    return Visit(identity, places[0], dynamic[0] if len(dynamic) == 1 and not is_unclear else None)
