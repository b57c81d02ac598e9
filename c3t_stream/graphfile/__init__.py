"""Flowgraph files, and the blocks that they can name."""
