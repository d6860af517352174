"""The steps on a scan in memory. Each module is named for the package that it calls."""
