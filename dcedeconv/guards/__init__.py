"""Guards against inputs that are well formed and wrong; see docs/reference/guards.md.

Arrays only. A guard stops a run where the result is certainly wrong, and warns where it may be.
"""
