"""Matching what equipment returns with what it was sent. It knows nothing of blocks."""
