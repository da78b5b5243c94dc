"""No JAX program holds two batched decompositions that could run at once.

Each would wait for XLA's threads, and on two cores both wait for ever. That happens only now and
then, so these tests read the programs and do not run them.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Jaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

import mvarray as mv

LAPACK = {"cholesky", "eigh", "lu", "qr", "svd", "triangular_solve"}
CONTROL_FLOW = {"cond", "scan", "while"}  # each starts only once all its inputs are ready
GROUPS = np.arange(60) % 3


def place_of(equation):
    frames = equation.source_info.traceback.frames
    ours = [frame.function_name for frame in frames if "/mvarray/" in frame.file_name]
    return f"{equation.primitive.name} in {' < '.join(ours[:4])}"


def programs_in(equation):
    parts = (getattr(part, "jaxpr", part) for part in jax.tree.leaves(equation.params))
    return [part for part in parts if isinstance(part, Jaxpr)]


class Order:
    """The decompositions of one stretch of a program. Each must wait for the one before it."""

    def __init__(self, races):
        self.places = []
        self.races = races

    def follow(self, program, waits_of_inputs):
        """For each output, how many of the decompositions it waits for."""
        waits = dict(zip(program.invars, waits_of_inputs, strict=True))

        def of(variables):
            return [0 if isinstance(v, Literal) else waits.get(v, 0) for v in variables]

        used = {id(v) for equation in program.eqns for v in equation.invars}
        used |= {id(v) for v in program.outvars}
        for equation in program.eqns:
            before = len(self.places)
            outputs = self.step(equation, of(equation.invars))
            if equation.primitive.name == "qr" and id(equation.outvars[0]) in used:
                outputs[1] = min(outputs[1], before)  # R is ready before the call that forms Q.
            waits.update(zip(equation.outvars, outputs, strict=True))
        return of(program.outvars)

    def step(self, equation, inputs):
        name = equation.primitive.name
        inner = programs_in(equation)
        if name == "custom_linear_solve":
            inner = [equation.params["jaxprs"].solve.jaxpr]
        elif inner and name not in CONTROL_FLOW and len(inner[0].invars) == len(inputs):
            return self.follow(inner[0], inputs)  # XLA inlines a call
        waits = max(inputs, default=0)
        holds_one = [bool(decompositions_in(program, self.races)) for program in inner]
        if any(holds_one) or (name in LAPACK and equation.invars[0].aval.ndim > 2):
            if waits < len(self.places):
                self.races.append((self.places[-1], place_of(equation)))
            self.places.append(place_of(equation))
            waits = len(self.places)
        return [waits] * len(equation.outvars)


def decompositions_in(program, races):
    order = Order(races)
    order.follow(program, [0] * len(program.invars))
    return order.places


def races_in(function, shape=(3, 60, 8)):
    program = jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, "float32")).jaxpr
    races = []
    assert decompositions_in(dce_jaxpr(program, [True] * len(program.outvars))[0], races)
    return races


def test_a_race_is_found():
    assert races_in(lambda x: (jnp.linalg.qr(x), jnp.linalg.svd(x)))
    assert races_in(lambda x: (jnp.linalg.qr(x), jax.lax.map(jnp.linalg.svd, x[None])))
    assert races_in(lambda x: ((both := jnp.linalg.qr(x))[0], jnp.linalg.svd(both[1])))
    assert not races_in(lambda x: jnp.linalg.svd(jnp.linalg.qr(x)[1]))


def sets(x):
    return x[..., :3], x[..., 3:6]


def wide(x):
    return jnp.tile(x, 30)


FITS = {
    "pca": lambda x: mv.pca(x, 2),
    "pca by svd": lambda x: mv.pca(x, 2, solver="svd"),
    "pca by krylov": lambda x: mv.pca(wide(x), 2, solver="krylov"),
    "wide pca": lambda x: mv.pca(wide(x), 2),
    "very wide pca": lambda x: mv.pca(jnp.tile(x, 2000), 2, solver="svd"),
    "covariance": lambda x: mv.pca_from_covariance(x.mT @ x, 2),
    "cca": lambda x: mv.cca(*sets(x)),
    "partial cca": lambda x: mv.cca(*sets(x), covariates=x[..., 6:]),
    "ridge": lambda x: mv.cca(wide(x), x, 2, ridge=0.5),
    "tall ridge": lambda x: mv.cca(*sets(x), ridge=0.5),
    "cca of a covariance": lambda x: mv.cca_from_covariance(x.mT @ x, 3),
    "pcoa": lambda x: mv.pcoa(x, 2, metric="braycurtis"),
    "pcoa by krylov": lambda x: mv.pcoa(x, 2, metric="braycurtis", solver="krylov"),
    "lingoes": lambda x: mv.pcoa(x, 2, metric="braycurtis", correction="lingoes"),
    "cailliez": lambda x: mv.pcoa(x, 2, metric="braycurtis", correction="cailliez"),
    "cailliez by krylov": lambda x: mv.pcoa(
        x, 2, metric="braycurtis", correction="cailliez", solver="krylov"
    ),
    "graded columns": lambda x: mv.pca(jnp.tile(x, (10, 5)), scale="range"),
    "long cca": lambda x: mv.cca(jnp.tile(x, (10, 5)), jnp.tile(x, (10, 6))),
    "loss": lambda x: mv.cca_loss(*sets(x)),
    "promax": lambda x: mv.promax(mv.pca(x, 2)),
    "oblimin": lambda x: mv.oblimin(mv.pca(x, 2)),
    "whiten": mv.whiten,
    "adequacy": mv.adequacy,
    "svcca": lambda x: mv.similarity([*sets(x), wide(x)], method="svcca"),
    "nuclear norms": lambda x: mv.similarity([*sets(x), wide(x)], method="procrustes"),
    "procrustes": lambda x: mv.procrustes(*sets(x), permutations=9),
    "rda": lambda x: mv.rda(x, GROUPS, permutations=9),
    "dbrda": lambda x: mv.dbrda(x, GROUPS, metric="braycurtis", permutations=9),
}
OTHERS = {
    "impute": lambda x: mv.pca(x, 2, missing="impute"),
    "spectrum": lambda x: mv.pcoa(x, 2, metric="braycurtis", solver="krylov", spectrum=True),
    "ranks": lambda x: mv.rank_pca(x, 2, method="kendall"),
    "cca with gaps": lambda x: mv.cca(*sets(x), missing="mean"),
    "wide parallel analysis": lambda x: mv.parallel_analysis(wide(x)),
    "parallel analysis": mv.parallel_analysis,
    "permutations": lambda x: mv.cca_permutation_test(*sets(x), covariates=x[..., 6:]),
    "ridge permutations": lambda x: mv.cca_permutation_test(*sets(x), ridge=0.5),
    "grid of ridges": lambda x: mv.cca_permutation_test(*sets(x), ridges=[0, 0.5]),
    "randomized": lambda x: mv.randomized_pca(jnp.tile(x, 300), 2),
    "strata": lambda x: mv.cca_permutation_test(*sets(x), covariates=x[..., 6:], strata=GROUPS),
    "folds": lambda x: mv.cca_cross_validate(*sets(x), ridges=[0, 1], covariates=x[..., 6:]),
    "bootstrap": lambda x: mv.bootstrap(mv.cca, *sets(x), resamples=5),
    "pca bootstrap": lambda x: mv.bootstrap(mv.pca, x, 2, resamples=5),
    "permdisp": lambda x: mv.permdisp(x, GROUPS, metric="braycurtis"),
    "pairs": lambda x: mv.pairwise(mv.permdisp, x, GROUPS, metric="braycurtis"),
}


@pytest.mark.parametrize("name", FITS | OTHERS)
@pytest.mark.slow
def test_a_batch(name):
    assert races_in((FITS | OTHERS)[name]) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_a_gradient(name):
    def total(x):
        leaves = jax.tree.leaves(FITS[name](x))
        return sum((leaf**2).sum() for leaf in leaves if leaf.dtype == x.dtype)

    assert races_in(jax.grad(total)) == []
