"""What moves samples from block to block, in Python and in compiled code."""
