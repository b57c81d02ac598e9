"""One flowgraph across several hosts."""
