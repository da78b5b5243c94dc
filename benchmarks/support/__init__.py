"""Data, peers and timing, which the cases and the scripts share."""
