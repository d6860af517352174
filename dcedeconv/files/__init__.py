"""Reading and writing. The only part of the package that knows of file formats."""
