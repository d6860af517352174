"""A simulated abdomen. Arrays only; it shares no code with the estimators."""
