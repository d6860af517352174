"""Run the command line, as in `python -m dcedeconv`."""

from .cli import main

main()
