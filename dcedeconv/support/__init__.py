"""The exchange with the user: warnings and their wording, default values, and arguments."""
