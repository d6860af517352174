"""The arterial input function (AIF): finding it, converting it and correcting it.

This package works on arrays only. The options that supply an AIF are in workflow/aif_sources.
"""
