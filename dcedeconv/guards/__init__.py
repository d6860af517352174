"""Guards against inputs that are well formed and wrong. docs/guards.md has the table of them.

Arrays only. A guard stops a run where the result is certainly wrong, and warns where it may be.
"""

# The topics of warnings that can follow from another fault.
FRAMES, MOTION, SHAPE, PHYSIOLOGY, FIT = "frames", "motion", "shape", "physiology", "fit"
AFTER_THE_AIF = SHAPE, PHYSIOLOGY, FIT
EVERYTHING = FRAMES, MOTION, *AFTER_THE_AIF
