"""DICOM exports, through pydicom. docs/reference/dicom.md has the rules.

No message names a file inside an export, or quotes its text: either may identify a patient.
"""
