"""A pytest plugin that runs scikit-learn's own tests with our estimators in place of its own.

`make test-sklearn` uses it. The tests listed here must fail, and all others pass.
"""

import pytest

import mvarray.sklearn

_REPLACEMENTS = {"PCA": "PCA", "IncrementalPCA": "PCA", "ClassicalMDS": "PCoA"}
# The differences are listed in docs/other-tools.md.
EXPECTED_FAILURES = {
    "tests a private attribute": "test_pca_svd_solver_auto",
    "tests the wording of an error": """test_classical_mds_wrong_inputs test_fit_mle_too_few_samples
        test_incremental_pca_validation test_pca_validation""",
    "expects a limit of a solver that ours lack": """test_n_components_mle_error
        test_sparse_pca_solver_error test_incremental_pca_sparse test_incremental_pca_set_params
        test_n_components_none[data0-arpack-3] test_n_components_none[data1-arpack-3]""",
    "expects whiten to change the likelihood": "test_pca_score",
    "expects one more component when a fraction is met exactly": (
        "test_pca_n_components_mostly_explained_variance_ratio"
    ),
    "expects the class's own name in its output's": "test_incremental_pca_feature_names_out",
}


def pytest_collection_modifyitems(items):
    sparse = [item for item in items if item.originalname == "test_pca_sparse"]
    skipped = set(sparse) - set(sparse[::7])  # there are hundreds
    items[:] = [item for item in items if item not in skipped]
    for item in items:
        for reason, names in EXPECTED_FAILURES.items():
            if item.originalname in names.split() or item.name in names.split():
                item.add_marker(pytest.mark.xfail(reason=reason, strict=True))


@pytest.fixture(autouse=True)
def _ours_swapped_in(request, monkeypatch):
    for theirs, ours in _REPLACEMENTS.items():
        # Their PCA stays as the reference that the other two are held against.
        is_reference = theirs == "PCA" and not request.module.__name__.endswith(".test_pca")
        if hasattr(request.module, theirs) and not is_reference:
            monkeypatch.setattr(request.module, theirs, getattr(mvarray.sklearn, ours))
