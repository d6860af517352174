"""The estimators of the impulse response f. This package works on arrays only."""
