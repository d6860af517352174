"""Masks as viewers save them, written by those formats' own libraries."""

import gzip
import zlib

import highdicom as hd
import nrrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom.dataset import Dataset
from pydicom.sr.codedict import codes
from pydicom.uid import RTStructureSetStorage, generate_uid

from dcedeconv import InputError
from dcedeconv.files.images.output import make_grid
from dcedeconv.files.images.regions import read_artery, read_regions
from dcedeconv.settings.parsers import region_file

from ...helpers import image, refused
from .dicom.exports import DATA, OBLIQUE, series

SHAPE, LPS = DATA.shape[:3], np.diag([-1, -1, 1, 1]) @ OBLIQUE
GRID = make_grid(SHAPE, OBLIQUE)
RING, SPOT = np.zeros((2, *SHAPE), bool)
RING[3:9, 2:7, 1::2], RING[5:7, 4] = True, False  # with a hole, and an empty slice between
SPOT[7:12, 5:9, 1] = True  # it overlaps the ring
BOTH = {"kidney": RING, "tümor": SPOT}


def regions(path, names=None, said=None):
    warn = (
        (lambda code, text: said.append(text)) if said is not None else lambda *w: pytest.fail(w[1])
    )
    return {r.name: r.voxels.tolist() for r in read_regions([path], names, GRID, warn)}


def expected(**masks):
    return {name: np.flatnonzero(mask.ravel("F")).tolist() for name, mask in masks.items()}


def slicer_file(path, order=(0, 1, 2), crop=0, space="left-posterior-superior"):
    affine = LPS if space.startswith("left") else OBLIQUE
    layers = np.uint8([RING, SPOT])[:, crop:].transpose(0, *np.add(order, 1))
    header = {
        "space": space,
        "space directions": [[np.nan] * 3, *affine[:3, list(order)].T],
        "space origin": (affine @ [crop, 0, 0, 1])[:3],
    }
    for k in range(2):
        header |= {f"Segment{k}_Name": f"@{k}", f"Segment{k}_Layer": k, f"Segment{k}_LabelValue": 1}
    nrrd.write(str(path), layers, header)
    named = path.read_bytes().replace(b"=@0", b"=kidney").replace(b"=@1", "=tümor".encode())
    path.write_bytes(named)
    return path


@given(
    st.permutations(range(3)),
    st.integers(0, 3),
    st.sampled_from(["left-posterior-superior", "right-anterior-superior"]),
)
def test_slicer_segments_in_any_space_order_and_crop(tmp_path, order, crop, space):
    assert regions(slicer_file(tmp_path / "a.seg.nrrd", order, crop, space)) == expected(**BOTH)


def test_an_artery_is_chosen_by_name(tmp_path):
    path = slicer_file(tmp_path / "a.seg.nrrd")
    assert read_artery(path, "Kidney", None, GRID, print).tolist() == expected(a=RING)["a"]
    with refused("label_needed", "kidney, tümor.*--aif-label"):
        read_artery(path, None, None, GRID, print)


def metaimage(path, data=None):
    sizes = np.linalg.norm(LPS[:3, :3], axis=0)
    packed = zlib.compress(data or np.uint8(RING).tobytes("F"))
    lines = {
        "ObjectType": ["Image"],
        "NDims": [3],
        "CompressedData": [True],
        "CompressedDataSize": [len(packed)],
        "TransformMatrix": (LPS[:3, :3] / sizes).T.ravel(),  # ITK lists each axis in turn
        "Offset": LPS[:3, 3],
        "ElementSpacing": sizes,
        "DimSize": SHAPE,
        "ElementType": ["MET_UCHAR"],
        "ElementDataFile": ["LOCAL"],
    }
    text = "".join(f"{name} = {' '.join(map(str, words))}\n" for name, words in lines.items())
    path.write_bytes(text.encode() + packed)
    return path


def test_metaimage(tmp_path):
    assert regions(metaimage(tmp_path / "ring.mha")) == expected(ring=RING)


def segmentation(path, kind="BINARY", masks=BOTH):
    sources = series()[: SHAPE[2]]
    for source in sources:
        source.update(dict.fromkeys(["PatientBirthDate", "PatientSex", "AccessionNumber"], ""))
        source.update(dict.fromkeys(["StudyID", "StudyDate", "StudyTime", "PatientID"], ""))
        source.PatientName, source.SpecificCharacterSet = "A^B", "ISO_IR 192"
    about = [
        hd.seg.SegmentDescription(k, name, codes.SCT.Organ, codes.SCT.Kidney, "MANUAL")
        for k, name in enumerate(masks, 1)
    ]
    pixels = np.stack([mask.T for mask in masks.values()], -1)
    ids = generate_uid(), 99, generate_uid(), 1
    hd.seg.Segmentation(sources, pixels, kind, about, *ids, *"abcd").save_as(path)
    return path


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_dicom_segmentations(tmp_path, kind):
    masks = {"kidney": RING, "tumour": SPOT & ~RING if kind == "LABELMAP" else SPOT}
    assert regions(segmentation(tmp_path / "seg", kind, masks)) == expected(**masks)


def structure_set(path):
    def item(**elements):
        (dataset := Dataset()).update(elements)
        return dataset

    def box(x, y, z):
        corners = np.array([[x[i] - 0.5, y[j] - 0.5, z, 1] for i, j in np.ndindex(2, 2)])
        points = (corners[[0, 1, 3, 2]] @ LPS.T)[:, :3].round(3).ravel().tolist()
        return item(ContourGeometricType="CLOSED_PLANAR", ContourData=points)

    contours = [box(*sides, z) for z in (1, 3) for sides in [((3, 9), (2, 7)), ((5, 7), (4, 5))]]
    item(
        SOPClassUID=RTStructureSetStorage,
        SOPInstanceUID=generate_uid(),
        StructureSetROISequence=[item(ROINumber=4, ROIName="kidney")],
        ROIContourSequence=[item(ReferencedROINumber=4, ContourSequence=contours)],
    ).save_as(path, implicit_vr=True, enforce_file_format=True)
    return path


def test_a_structure_set_with_holes(tmp_path):
    assert regions(structure_set(tmp_path / "rs.dcm")) == expected(kidney=RING)


def test_names_from_the_user_and_a_lesion_that_has_vanished(tmp_path):
    image(np.uint8(2 * RING), OBLIQUE).to_filename(path := tmp_path / "labels.nii")
    (table := tmp_path / "names.csv").write_text("label,name\n1,gone\n2,kidney\n")
    assert regions(path, table) == expected(gone=RING & False, kidney=RING)
    assert regions(region_file(f"left={path}")) == expected(left=RING)


WRITERS = {"a.nrrd": slicer_file, "a.mha": metaimage, "a.dcm": segmentation, "b.dcm": structure_set}


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_mask_is_read_or_refused_by_name(tmp_path, name):
    whole, rng = WRITERS[name](path := tmp_path / name).read_bytes(), np.random.default_rng(0)
    refused = 0
    for place in rng.integers(0, len(whole), 12):
        for content in whole[:place], whole[:place] + rng.bytes(3) + whole[place + 3 :]:
            path.write_bytes(content)
            try:
                regions(path, said=[])
            except InputError as error:
                assert name in str(error)
                refused += 1
    assert refused >= 8


def test_masks_that_expand_are_refused(tmp_path):
    header = slicer_file(path := tmp_path / "a.nrrd").read_bytes().split(b"\n\n")[0] + b"\n\n"
    for code, content in (
        ("file_damaged", header + gzip.compress(bytes(2**23))),
        ("too_large", header.replace(b"sizes: 2 18 16 4", b"sizes: 2 1800 1600 400")),
    ):
        path.write_bytes(content)
        with refused(code, "a.nrrd"):
            regions(path)
    with refused("file_damaged"):
        regions(metaimage(tmp_path / "a.mha", bytes(2**23)))
