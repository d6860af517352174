"""Fitting each voxel with the help of similar neighbours. Arrays only."""
