"""Reading and writing images: NIfTI, DICOM, sidecars, frame times and masks."""

from ...support.machine import import_without

import_without("nibabel", "pydicom")  # it would load pydicom for a header extension that we ignore
