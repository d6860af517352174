"""The steps on a scan in memory. Each takes the run's `Work`, and adds what it finds to it."""

from .prepared import Scan, mean_blood, prepare_scan

__all__ = ["Scan", "mean_blood", "prepare_scan"]
