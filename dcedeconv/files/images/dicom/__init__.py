"""Reading and writing DICOM with pydicom. The rules are in docs/reference/dicom.md.

No message names a file inside an export or quotes its text, because either may identify a patient.
"""
