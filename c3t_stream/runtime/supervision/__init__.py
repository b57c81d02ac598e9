"""What starts, watches, measures and stops a run."""
