"""The arterial input function: its sources, its unit and its conversion."""
