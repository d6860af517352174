"""Guards against inputs that are well formed and wrong. docs/reference/guards.md has the table of them.

Arrays only. A guard stops a run where the result is certainly wrong, and warns where it may be.
"""
