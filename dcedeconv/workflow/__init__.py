"""The steps of a run. They connect the files and the settings to the science on arrays."""
