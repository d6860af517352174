"""Maps that need no model of the tissue: descriptive measures and tissue classes."""
