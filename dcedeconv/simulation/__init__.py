"""A simulated abdomen.

This package works on arrays only, and shares no code with the estimators.
"""
