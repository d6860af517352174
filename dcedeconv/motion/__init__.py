"""Measuring motion, and correcting it by a ladder: none, then shifts, then fields. Arrays only."""
