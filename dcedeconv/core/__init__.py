"""Plain data types that the science and the file readers share."""
