"""Small tools that every layer uses: arrays, threads, limits of the machine, and findings."""
