import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
from sklearn import decomposition
from sklearn.datasets import load_iris
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import mvarray as mv
from mvarray.sklearn import CCA, PCA, PCoA

from ..backends import close, device, library, to_host
from ..data import ARRESTS, SAVINGS, WEIGHTS, R, decaying, normal, square_distances, svd_of
from ..inference import COUNT_FRAME, METADATA

ATTRIBUTES = [
    "explained_variance_",
    "explained_variance_ratio_",
    "singular_values_",
    "mean_",
    "noise_variance_",
    "n_components_",
    "n_samples_",
    "n_features_in_",
]


def expected_failures(estimator):
    """These are also listed in docs/other-tools.md."""
    weights = "check_sample_weight_equivalence_on_"
    if isinstance(estimator, PCA) and estimator.n_components is None:
        reason = (
            "its data is wide, so repeating rows adds null components, whose axes are arbitrary"
        )
        return {f"{weights}dense_data": reason, f"{weights}sparse_data": reason}
    if isinstance(estimator, CCA) and not estimator.ridge:
        reason = "its data has fewer rows than variables, which is refused without a ridge"
        checks = (f"{weights}dense_data", "check_regressor_multioutput", "check_transformer_n_iter")
        return dict.fromkeys(checks, reason)
    return {}


@pytest.mark.filterwarnings("ignore::mvarray.NumericalWarning")
@parametrize_with_checks(
    [PCA(), PCA(1, whiten=True), CCA(), CCA(ridge=0.01), PCoA()],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_components": 3, "whiten": True, "random_state": 0},
        {"n_components": 0.9, "svd_solver": "full"},
    ],
    ids=str,
)
def test_changing_the_import_is_enough(options):
    x = decaying(80, 6)
    ours, theirs = PCA(**options), decomposition.PCA(**options)
    scores = theirs.fit_transform(x)
    close(ours.fit_transform(x), scores)
    for name in ("components_", *ATTRIBUTES):
        close(getattr(ours, name), getattr(theirs, name))
    close(ours.inverse_transform(scores), theirs.inverse_transform(scores))
    if not ours.whiten:  # whitening changes scikit-learn's model, though not the data's
        close(ours.get_precision(), theirs.get_precision())
        close(ours.score_samples(x), theirs.score_samples(x))


def test_wide_and_sparse_data():
    x = decaying(5, 9)
    for name in ATTRIBUTES:
        close(getattr(PCA().fit(x), name), getattr(decomposition.PCA().fit(x), name))
    sparse = PCA(2, svd_solver="arpack").fit_transform(scipy.sparse.csr_array(x))
    close(sparse, decomposition.PCA(2).fit_transform(x))


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
def test_partial_fit_equals_one_fit(start):
    model = getattr(PCA(2), start)(ARRESTS[:20], sample_weight=WEIGHTS[:20])
    for rows in (slice(20, 21), slice(21, 50)):
        model.partial_fit(ARRESTS[rows], sample_weight=WEIGHTS[rows])
    close(model.explained_variance_, R["usarrests"]["weighted_eigenvalues"][:2])
    assert model.n_samples_seen_ == WEIGHTS.sum()
    close(model.fit(ARRESTS).explained_variance_, R["usarrests"]["covariance"]["eigenvalues"][:2])


@pytest.mark.parametrize(("shape", "solver"), [((300, 60), "krylov"), ((8, 30), "auto")])
def test_partial_fit_continues_any_route(shape, solver):
    x, more = np.split(decaying(2 * shape[0], shape[1]), 2)
    expected = svd_of(np.vstack([x, more]))[0][:2]
    model, changed = (PCA(2, svd_solver=solver).fit(x) for _ in range(2))
    unpickled = pickle.loads(pickle.dumps(model))
    close(model.partial_fit(more).singular_values_, expected)
    if solver == "krylov":
        close(unpickled.partial_fit(more).singular_values_, expected)
    else:
        with pytest.raises(ValueError, match="cannot continue"):
            unpickled.partial_fit(more)
    x[3] = more[3]
    with pytest.raises(ValueError, match="since been changed"):
        changed.partial_fit(more)


def test_options_are_checked_on_every_route():
    with pytest.raises(ValueError, match="svd_solver must be"):
        PCA(2, svd_solver="nonsense").fit(scipy.sparse.csr_array(ARRESTS))
    with pytest.raises(TypeError, match="whiten must be"):
        PCA(2, whiten="False").fit(ARRESTS)


def test_mixed_frames_and_totals():
    expected = mv.pcoa(METADATA, metric="gower").coordinates
    for x in (METADATA, METADATA.to_numpy()):
        model = PCoA(metric="gower").fit(x)
        close(model.embedding_, expected)
        close(model.transform(x[:4:-1]), expected[:4:-1])
    totalled = pd.concat([COUNT_FRAME, COUNT_FRAME.sum().to_frame("Total").T])
    for model in (PCA(2), PCoA()):
        with pytest.warns(mv.NumericalWarning, match="sum of the others"):
            model.fit(totalled)


@pytest.mark.parametrize("step", [PCA(), PCoA(metric="cityblock")], ids=["pca", "pcoa"])
def test_pipelines_and_searches(step):
    x, y = load_iris(return_X_y=True, as_frame=True)
    name = type(step).__name__.lower()
    pipeline = make_pipeline(step, LogisticRegression()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {f"{name}__n_components": [1, 3]}, cv=3).fit(x, y)
    assert search.best_score_ > 0.9
    output = search.best_estimator_[:1].transform(x[5:])
    assert output.columns[0] == f"{name}0"
    assert output.index[0] == 5


def test_precomputed_distances_are_split_both_ways():
    x, y = load_iris(return_X_y=True)
    scores = [
        cross_val_score(make_pipeline(PCoA(metric=metric), LogisticRegression()), rows, y)
        for metric, rows in (("euclidean", x), ("precomputed", square_distances(x)))
    ]
    close(*scores)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_cca_as_regressor_pair_and_pipeline_step(output):
    x, y = SAVINGS
    model, regression = CCA().set_output(transform=output), LinearRegression().fit(x, y)
    u, v = model.fit_transform(pd.DataFrame(x), y)
    close(np.corrcoef(np.asarray(u)[:, 0], v[:, 0])[0, 1], R["savings"]["correlations"][0])
    close(model.score(x, y), regression.score(x, y))
    close(make_pipeline(CCA(), LinearRegression()).fit(x, y).predict(x), regression.predict(x))


def test_device_arrays_stay_on_the_device(xp64):
    x, y = map(xp64.array, SAVINGS)
    pca = PCA(0.9).fit(y).partial_fit(y)
    outputs = (
        pca.components_,
        pca.transform(y),
        CCA().fit(x, y).predict(x),
        PCoA().fit(x).transform(x),
    )
    assert all((library(a), device(a)) == (library(x), device(x)) for a in outputs)
    close(to_host(outputs[2]), LinearRegression().fit(*SAVINGS).predict(SAVINGS[0]))


def test_the_likelihood_of_a_scaled_fit_is_in_the_datas_units():
    x = normal(60, 4) @ normal(4, 4, seed=1) * [1, 10, 0.1, 5]
    values, vectors = np.linalg.eigh(np.corrcoef(x.T))
    values[:2] = values[:2].mean()
    deviations = x.std(axis=0, ddof=1)
    model = (vectors * values) @ vectors.T * np.outer(deviations, deviations)
    expected = scipy.stats.multivariate_normal(x.mean(axis=0), model).logpdf(x)
    close(PCA(2, scale=True).fit(x).score_samples(x), expected)
