"""Tables: text, numbers, columns and CSV output."""
