"""A channel that needs no cleaning, as in the paper."""
