"""Methods that are built on a PCA: of ranks, of a table with gaps, and parallel analysis."""
