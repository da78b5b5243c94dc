"""What surrounds the mathematics of every fit."""
