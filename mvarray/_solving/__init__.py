"""The driver that every fit shares, and the symmetric eigenproblem of a PCA or a PCoA."""
