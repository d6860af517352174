"""Estimators of the impulse response. Arrays only: nothing here knows of files."""
