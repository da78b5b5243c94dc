"""What work costs, in multiply-adds of a large matrix product. These decide speed, never accuracy.

Unless a comment says otherwise, a figure was fitted to `python -m benchmarks.crossovers`, with
NumPy and OpenBLAS in float64 on two cores of a third-generation AMD EPYC. None is from a GPU.
"""

# On an accelerator, a matrix with a longer side than this stays there to be decomposed. At 256,
# `eigh` takes 7 ms on this host and, by published figures, about 2 on an H100.
LARGEST_HOST_SIDE = 128

# Which threads a fit uses, from the benchmarks of hidden states and photographs
LEAST_THREADED = 2**18  # BLAS starts no threads for less.
OUTLASTS_SPINNING = 2e9
ALGEBRA_ON_ONE_THREAD = 1.0  # Beyond this share of the passes' time, BLAS's threads do better.

# Dense solvers
EIGH = 5.0  # This is multiplied by the cube of the side.

# One product of Z'Z with a block of vectors: to read the data, and then for each vector
DENSE_READ = 50  # This is for each entry.
DENSE_PER_VECTOR = 2.5
SPARSE_READ = 100  # This is for each stored entry.
SPARSE_PER_VECTOR = 40
DISTANCE_READ = 50  # This is for each entry of a PCoA's distance matrix.
DISTANCE_PER_VECTOR = 1.5

# Cross-products of sparse data. The last three are from the `single-cell` benchmark and emptier
# matrices of its shape.
SPARSE_ROW_PRODUCT = 300  # This is for each term, and each entry, of ZZ'.
SPARSE_TO_DENSE = 50  # This is for each entry.
THIN_COLUMN_SORTING = 50  # This is for each stored entry, in sparse multiply-adds.
THIN_COLUMN_MERGING = 30  # This is for each entry of each block's cross-product.
# Leaving thin columns sparse must cost less than this share of the dense way.
THIN_COLUMN_MARGIN = 0.8

# Lanczos's own work in one step
TYPICAL_BASIS = 256  # It has this many vectors, unless eight blocks are more.
ORTHOGONALISING = 6  # This is for each entry of a block, and each vector of the basis.
BLOCK_QR = 150  # This is for each entry of a block, and each vector of the block.
RITZ_PAIRS = 3  # This is multiplied by the cube of the basis' size.
STEP_OVERHEAD = 1.5e8  # Python takes this much for a step.

# When Lanczos is tried. Its budget is a share of the dense solver's cost, so that a flat spectrum,
# on which it fails, costs less than twice the dense time.
KRYLOV_SHARE = 0.7
LEAST_PRODUCTS = 13  # With fewer it seldom converges.
NARROW_PRODUCTS = 20  # So many products in narrow blocks need half of Lanczos's own work.
MOST_QUICK_PRODUCTS = 200  # After these, solver="krylov" starts again with every careful step.
SIDE_PER_BLOCK = 6  # On a side of fewer blocks than this, it takes the whole space.

# A spectrum that falls this far from the k-th value to the 2k-th needs only a few products.
STEEP_FALL = 100
STEEP_PRODUCTS = 6

# Lanczos on a cross-product that is already formed, in place of `eigh`. From the benchmarks of
# hidden states, photographs and genotypes.
GRAM_LEAST_SIDE = 300
GRAM_LEAST_SIDE_ELSEWHERE = 3000  # This holds in a compiled program and, though untimed, on a GPU.
GRAM_SIDE_PER_PAIR = 6
GRAM_WIDTH = 8  # A block has this many vectors.
GRAM_WIDTH_ON_A_DEVICE = 12  # There a step costs more calls.
GRAM_VECTORS_PER_PAIR = 4  # So many are made before the first look.
GRAM_LARGEST_BASIS = 0.6  # At this share of the side, it has taken about as long as `eigh`.

# Where Lanczos on sparse data stands in for a second pass
SPARSE_LEAST_SIDE = 1000
SPARSE_SIDE_PER_COMPONENT = 20
SPARSE_ROWS_PER_COMPONENT = 4  # With more, Lanczos costs less than an SVD of wide sparse data.

# The widths of narrow blocks, from the `krylov`, `pcoa` and `sparse` benchmarks
STORED_WIDTH = 2  # This holds where a product only reads a stored matrix.
STORED_WIDTH_UP_TO = 16  # This counts components.
DENSE_WIDTH = 8
DENSE_WIDTH_GROWS_EVERY = 32  # This counts components.
SPARSE_WIDTH = 4
SPARSE_WIDTH_FOR_MANY = 12
SPARSE_MANY = 24  # This counts components.

# PCoA and PERMANOVA, from the `pcoa` and `permanova` benchmarks
STORED_SQUARES_LEAST_POINTS = 1400  # On the host, squaring fewer distances again costs little.
FETCHING_A_DISTANCE = 250
PAIRS_IN_A_STEP = 6  # A product adds up this many, while arrays take one step of a distance.
KERNEL_PERMUTATIONS = 512  # This many are taken at a time, and share each table of sums.
KERNEL_MOST_GROUPS = 200  # With more, fetching the few pairs within them is quicker.

# Dense tables are measured by their entries from so many terms in all, and up to these shares of
# filled cells. From the benchmarks of distances.
LEAST_BY_ENTRIES = 2**22
FULLEST_BY_ENTRIES = {"braycurtis": 0.6, "cityblock": 0.4, "jaccard": 0.03}
