import pytest
import scipy.sparse

from ..backends import why_no_cupy


@pytest.fixture(params=["scipy", "cupy"])
def as_sparse(request):
    if request.param == "scipy":
        return scipy.sparse.csr_array
    if reason := why_no_cupy():
        pytest.skip(reason)
    import cupyx.scipy.sparse

    return lambda x: cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(x))
