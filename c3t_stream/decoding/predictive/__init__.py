"""The decoder with memory. Within it, samples are scaled so that the profile spans [-1, 1]."""
