"""Images: NIfTI, sidecars, frame times and masks."""
