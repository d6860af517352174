"""Default values that both the settings and the science need."""

DEFAULT_DELAY_RANGE_S = -3.0, 24.0  # Slice timing gives negative delays, and veins long ones.
STANDARD_DOSE_MMOL_PER_KG = 0.1
DEFAULT_BLOOD_T1_S = 1.44  # This is the value at 1.5 T.
DEFAULT_RELAXIVITY = 4.5  # In 1/(mM s). It cancels from the maps unless the AIF is given in mM.

MAX_TR_S = 0.5  # A longer repetition time is probably in milliseconds.
MIN_FRAMES = 7  # A series with fewer frames cannot be fitted.
MIN_VOXELS_ACROSS = 12  # Motion can be seen only along an axis with this many voxels.
MIN_RISE_TIME_S = 0.7  # Even in a mouse, the bolus takes more than a second to rise.
MIN_ARTERY_VOXELS = 5  # Fewer voxels give a noisy AIF that is prone to partial volume.
MIN_BODY_BRIGHTNESS = 0.15  # A voxel below this fraction of the bright tissue's signal is air.
