"""From the scanner's signal to enhancement curves. This package works on arrays only."""
