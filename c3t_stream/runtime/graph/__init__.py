"""What a user declares: blocks, streams, settings and their wiring."""
