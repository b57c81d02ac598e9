"""Compiled code: kernels, their state, vectors, calls into C, and the cache."""
