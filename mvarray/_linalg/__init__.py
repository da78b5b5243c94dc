"""Cross-products, decompositions and their derivatives, written once for every backend."""
