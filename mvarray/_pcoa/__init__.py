"""Principal coordinates analysis."""
