"""How the program uses the computer: its limits, its threads, and its compiled loops."""
