"""Tracer-kinetic models. This package works on arrays only."""
