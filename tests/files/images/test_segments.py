"""Masks as viewers save them, written by those formats' own libraries."""

import gzip
import zlib

import highdicom as hd
import nrrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import dcmread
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
        (lambda code, text: said.append(code)) if said is not None else lambda *w: pytest.fail(w[1])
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


def box(x, y, z, inset=0.0):
    """The contour around the voxels x[0]:x[1], y[0]:y[1] at the height z."""
    x, y = ((low - 0.5 + inset, high - 0.5 - inset) for low, high in (x, y))
    corners = np.array([[x[i], y[j], z, 1] for i, j in np.ndindex(2, 2)])
    return (corners[[0, 1, 3, 2]] @ LPS.T)[:, :3].round(3).ravel().tolist()


RING_CONTOURS = [box(*sides, z) for z in (1, 3) for sides in [((3, 9), (2, 7)), ((5, 7), (4, 5))]]


def structure_set(path, outlines=RING_CONTOURS):
    def item(**elements):
        (dataset := Dataset()).update(elements)
        return dataset

    contours = [item(ContourGeometricType="CLOSED_PLANAR", ContourData=each) for each in outlines]
    item(
        SOPClassUID=RTStructureSetStorage,
        SOPInstanceUID=generate_uid(),
        StructureSetROISequence=[item(ROINumber=4, ROIName="kidney")],
        ROIContourSequence=[item(ReferencedROINumber=4, ContourSequence=contours)],
    ).save_as(path, implicit_vr=True, enforce_file_format=True)
    return path


def test_a_structure_set_with_holes(tmp_path):
    assert regions(structure_set(tmp_path / "rs.dcm")) == expected(kidney=RING)


def block(x, y, slices):
    mask = np.zeros(SHAPE, bool)
    mask[slice(*x), slice(*y), slices] = True
    return mask


@pytest.mark.parametrize(
    ("heights", "inset", "slices"),
    [
        ([0.75, 1.0, 1.25, 1.75, 2.25], 0, [1, 2]),  # Uneven thin slices.
        ([1.875, 2.125], 0, [2]),  # Two planes within one slice.
        ([0, 3], 0, [0, 3]),  # Slices that were skipped stay empty.
        ([1, 2], 0.5, [1, 2]),  # Contours through the centres of the outer voxels.
        ([], 0, []),  # A lesion that has vanished.
    ],
)
def test_contours_at_any_spacing(tmp_path, heights, inset, slices):
    path = structure_set(tmp_path / "rs.dcm", [box((4, 9), (3, 7), z, inset) for z in heights])
    assert regions(path) == expected(kidney=block((4, 9), (3, 7), slices))


def test_contours_beyond_the_slab_are_no_vanished_lesion(tmp_path):
    said = []
    regions(
        structure_set(tmp_path / "a.dcm", [box((4, 9), (3, 7), z) for z in range(2, 8)]), said=said
    )
    assert said == ["mask_outside"]
    with refused("no_overlap"):
        regions(structure_set(tmp_path / "b.dcm", [box((4, 9), (3, 7), z) for z in (8, 9)]))


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(0.02, 0.4))
def test_any_mask_reads_back_the_same_from_every_format(tmp_path, seed, density):
    rng = np.random.default_rng(seed)
    mask = (rng.random(SHAPE) < density) & (rng.random(SHAPE[2]) < 0.7)
    mask[rng.integers(SHAPE[0]), 0, rng.integers(SHAPE[2])] = True
    outlines = [box((x, x + 1), (y, y + 1), z) for x, y, z in np.argwhere(mask)]
    header = {"space": "LPS", "space directions": LPS[:3, :3].T, "space origin": LPS[:3, 3]}
    nrrd.write(str(tmp_path / "kidney.nrrd"), np.uint8(mask), header)
    for path in (
        structure_set(tmp_path / "rs.dcm", outlines),
        segmentation(tmp_path / "seg.dcm", masks={"kidney": mask}),
        tmp_path / "kidney.nrrd",
    ):
        assert regions(path) == expected(kidney=mask), path.name


def test_a_segmentation_of_thick_slices_without_their_spacing(tmp_path):
    dataset = dcmread(
        segmentation(tmp_path / "seg.dcm", masks={"kidney": block((4, 9), (3, 7), [0, 2])})
    )
    measures = dataset.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0]
    measures.pop("SpacingBetweenSlices", None)
    measures.SliceThickness = 10
    for frame in dataset.PerFrameFunctionalGroupsSequence:
        position = frame.PlanePositionSequence[0]
        position.ImagePositionPatient = (
            (position.ImagePositionPatient + LPS[:3, 2] / 2).round(4).tolist()
        )
    dataset.save_as(tmp_path / "seg.dcm")
    assert regions(tmp_path / "seg.dcm", said=[]) == expected(
        kidney=block((4, 9), (3, 7), range(4))
    )


def test_time_points_of_a_mask_must_agree(tmp_path):
    header = {
        "space": "LPS",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": [[np.nan] * 3, *LPS[:3, :3].T],
        "space origin": LPS[:3, 3],
    }
    nrrd.write(str(path := tmp_path / "kidney.nrrd"), np.uint8([0 * RING, RING, RING]), header)
    assert regions(path) == expected(kidney=RING)
    nrrd.write(str(path), np.uint8([RING, SPOT]), header)
    with refused("mask_4d"):
        regions(path)


@pytest.mark.parametrize("outside", [0, -2])
def test_a_mask_that_holds_t1_values(tmp_path, outside):
    values = np.where(SPOT, np.random.default_rng(0).uniform(1200, 1900, SHAPE), outside)
    image(np.float32(values), OBLIQUE).to_filename(path := tmp_path / "aif.nii")
    assert regions(path, said=(said := [])) == expected(aif=SPOT)
    assert said == ["mask_from_values"]


def test_a_table_of_labels_does_not_rename_a_binary_mask(tmp_path):
    image(np.uint8(SPOT), OBLIQUE).to_filename(path := tmp_path / "tumour.nii")
    (table := tmp_path / "names.csv").write_text("label,name\n1,fat\n2,tumour\n")
    assert regions(path, table, said := []) == expected(tumour=SPOT)
    assert said == ["labels"]


def test_names_from_the_user_and_a_lesion_that_has_vanished(tmp_path):
    image(np.uint8(2 * RING), OBLIQUE).to_filename(path := tmp_path / "labels.nii")
    (table := tmp_path / "names.csv").write_text("label,name\n1,gone\n2,kidney\n")
    assert regions(path, table, []) == expected(gone=RING & False, kidney=RING)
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
