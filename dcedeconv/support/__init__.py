"""What every layer shares: small array operations, the machine, threads and warnings."""
