"""A code and its decoder as C99, for firmware. The C itself is in the folder `c`."""
