"""Quality checks for inputs that are well formed but wrong. See docs/reference/quality-checks.md.

A check stops the run if the result would certainly be wrong, and warns if it may be wrong. This
package works on arrays only.
"""
