"""Tracer-kinetic models. Arrays only."""
