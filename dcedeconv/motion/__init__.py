"""Measuring and correcting motion: first by rigid translation, then by non-rigid deformation.

This package works on arrays only. The method is described in docs/method/motion.md.
"""
