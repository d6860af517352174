"""Many scans, unattended: the manifest, the workers, resuming, and the summary."""
