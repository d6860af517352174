"""What people look at: the report, the viewer, figures and exported maps."""
