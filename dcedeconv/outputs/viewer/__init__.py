"""Writing viewer.html and its data."""
