import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from ...helpers import SIGNAL, TIMES, codes, image, make_signal, refused


@pytest.mark.parametrize(
    ("dt", "unit", "sidecar", "interval", "warning"),
    [
        (2, "sec", {}, 2, ""),
        (2000, "msec", {}, 2, ""),
        (2e6, "usec", {}, 2, ""),
        (2, "unknown", {}, 2, "frame_times"),
        (1, "sec", {}, 1, "frame_times"),
        (1, "sec", {"RepetitionTime": 1}, 1, ""),
        (2, "sec", {"RepetitionTime": 0.004}, 2, ""),
        (0.004, "sec", {"RepetitionTime": 2}, 2, ""),
        (1, "unknown", {"RepetitionTime": 2}, 2, ""),
        (2, "sec", {"RepetitionTime": 2, "NumberOfAverages": 2}, 2, "frame_times"),
        (7, "sec", {"RepetitionTime": 7, "VolumeTiming": TIMES.tolist()}, 2, ""),
        (0, "sec", {"FrameTimesStart": (TIMES + 40).tolist()}, 2, ""),
    ],
)
def test_the_first_plausible_source_is_used(case, dt, unit, sidecar, interval, warning):
    case.save(image(SIGNAL, dt=dt, unit=unit))
    case.sidecar(**sidecar)
    result = case.run()
    assert result.record["frames"]["interval"] == pytest.approx(interval)
    assert codes(result) == ([warning] if warning else [])


@pytest.mark.parametrize(
    ("dt", "unit", "sidecar", "cause"),
    [
        (0.004, "sec", {"RepetitionTime": 0.004}, "no_frame_times 0.004.*0.004.*--dt"),
        (0, "sec", {}, "no_frame_times --dt"),
        (1, "unknown", {}, "no_frame_times --dt"),
        (2000, "sec", {}, "no_frame_times 2000.*--dt"),
        (2, "msec", {}, "no_frame_times --dt"),
        (2, "sec", {"RepetitionTime": 3}, "interval_conflict 2 s.*3 s.*--dt"),
        (2, "sec", {"VolumeTiming": TIMES[1:].tolist()}, "times_count 69.*70"),
        (2, "sec", {"VolumeTiming": (1000 * TIMES).tolist()}, "interval_implausible"),
        (2, "sec", {"VolumeTiming": np.minimum(TIMES, 80).tolist()}, "times_not_increasing 41"),
        (2, "sec", {"RepetitionTime": "soon"}, "sidecar_invalid"),
    ],
)
def test_doubtful_times_stop_the_run_until_given(case, clean_flow, dt, unit, sidecar, cause):
    case.save(image(SIGNAL, dt=dt, unit=unit))
    case.sidecar(**sidecar)
    with refused(cause):
        case.run()
    np.testing.assert_array_equal(case.flow(dt=2), clean_flow)


def write_dicom(folder, signal, times):
    study, series, frame = (generate_uid() for _ in range(3))
    for number, (k, z) in enumerate(np.ndindex(times.size, signal.shape[2]), 1):
        file = pydicom.Dataset()
        file.file_meta = pydicom.dataset.FileMetaDataset()
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        file.update(
            {
                "SOPClassUID": MRImageStorage,
                "StudyInstanceUID": study,
                "SeriesInstanceUID": series,
                "FrameOfReferenceUID": frame,
                "Modality": "MR",
                "Manufacturer": "SIEMENS",
                "ImageType": ["ORIGINAL", "PRIMARY", "M"],
                "StudyDate": "20200101",
                "StudyTime": "100000",
                "SeriesNumber": 1,
                "AcquisitionNumber": k + 1,
                "InstanceNumber": number,
                "AcquisitionTime": f"10{int(times[k] // 60):02}{times[k] % 60:09.6f}",
                "RepetitionTime": 4,
                "EchoTime": 1,
                "FlipAngle": 15,
                "PixelSpacing": [2, 2],
                "SliceThickness": 5,
                "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
                "ImagePositionPatient": [0, 0, 5 * z],
            }
        )
        file.set_pixel_data(np.int16(signal[:, :, z, k].T.round()), "MONOCHROME2", 16)
        file.save_as(folder / f"{number}.dcm", enforce_file_format=True)


def test_uneven_frames_through_the_real_dcm2niix(case):
    times = np.r_[0:60:2.0, 60:150:7.5]
    signal, artery, flow, _ = make_signal((8, 8, 3), times, noise=0.3)
    (dicom := case.folder / "dicom").mkdir()
    write_dicom(dicom, signal, times)
    converter = shutil.which("dcm2niix", path=Path(sys.executable).parent) or "dcm2niix"
    subprocess.run([converter, "-z", "y", "-f", "dce", "-o", case.folder, dicom], check=True)
    case.scan = case.folder / "dce.nii.gz"
    case.save(image(artery, np.diag([-2.0, -2, 5, 1])), "aorta.nii.gz")  # as drawn on the DICOMs
    np.testing.assert_allclose(case.run().record["frames"]["times"], times, atol=1e-3)
    found = nib.as_closest_canonical(nib.load(case.out / "beta.nii.gz")).get_fdata()[::-1, ::-1]
    np.testing.assert_allclose(found[artery == 0], flow[artery == 0], rtol=0.12)
