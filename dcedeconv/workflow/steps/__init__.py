"""The steps that `STEPS` in pipeline.py lists. Each is a function of the run's `RunState`."""
