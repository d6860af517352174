"""From raw signal to enhancement curves. Arrays only."""
