"""Measuring and correcting motion. Arrays only."""
