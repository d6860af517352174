"""Reading and writing images: NIfTI, DICOM, sidecars, frame times and masks."""

from ...runtime.process import import_without

# nibabel would load pydicom, for a header extension that this program ignores. That adds 7 % to
# the time and to the memory of a default run.
import_without("nibabel", "pydicom")
