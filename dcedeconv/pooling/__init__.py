"""Spatial averaging (--pool): each voxel is fitted with the help of similar neighbours.

This package works on arrays only. The method is described in docs/method/pooling.md.
"""
