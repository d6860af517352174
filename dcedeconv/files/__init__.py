"""Reading and writing. This is the only part of the package that knows about file formats."""
