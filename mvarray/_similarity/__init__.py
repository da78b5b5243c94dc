"""How alike tables of the same rows are, and the motion that takes one onto another."""
