"""The fast way to the canonical pairs, with its certificate, and the careful one."""
