"""Functions for the inside of a training step. They read no value, so NaN goes through them."""
