"""JAX: each call is one compiled program, whose passes loop over slices of rows."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from ...._errors import refuse_second_derivative
from ... import blocks, tiles
from ...blocks import Totals
from ...lookup import is_array
from ...primitives import Array
from ...progress import progress_wanted
from ...seeing import Sight, may_read
from ...standard import Library
from .namespace import NAMESPACE
from .programs import (
    call_in_form,
    current_form,
    explicitly_sharded,
    greatest,
    is_on_cpu,
    is_staging,
    is_tracer,
    loop,
    our_settings,
    program,
    sharded_like,
    varying,
)

T = TypeVar("T")
U = TypeVar("U")

_RUN = 128  # blocks are added up in runs, and then the runs, so that float32 does not drift


def _are_eager(arrays: Sequence[Array]) -> bool:
    """A concrete array that `jit` has closed over still gives traced results."""
    return not any(map(is_tracer, arrays)) and not is_staging()


def _beside(like: Array) -> Any:
    """Give the placement of a small array: on each device that holds a part of `like`."""
    if isinstance(like.sharding, NamedSharding):
        return NamedSharding(like.sharding.mesh, PartitionSpec())
    return like.sharding if like.committed else None


def _by_device(x: Array) -> Array:
    """Rows as (..., groups, rows, p), so that each shard holds whole groups."""
    *batch, n, p = x.shape
    groups = math.gcd(n, jax.device_count())
    return x.reshape(*batch, groups, n // groups, p)


def _ungrouped(x: Array) -> Array:
    return x.reshape(*x.shape[:-3], x.shape[-3] * x.shape[-2], x.shape[-1])


def _slicer(arrays: Sequence[Array], rows: int) -> tuple[Callable[[Any, int], Any], int, int]:
    """A function for the same slice of every group; the groups' length, and that of a slice."""
    grouped = jax.tree.map(_by_device, tuple(arrays))
    groups, length = grouped[0].shape[-3:-1]

    def sliced(start: Any, size: int) -> Any:
        return jax.tree.map(lambda a: _ungrouped(_rows_at(a, start, size)), grouped)

    return sliced, length, blocks.even_size(length, max(1, rows // groups))


def _rows_at(x: Array, start: Any, size: int) -> Array:
    return lax.dynamic_slice_in_dim(x, start, size, x.ndim - 2, allow_negative_indices=False)


def _written(out: Array, block: Array, row: Any, column: Any = 0) -> Array:
    start = [jnp.asarray(i, int) for i in (*[0] * (out.ndim - 2), row, column)]
    return lax.dynamic_update_slice(out, block, start, allow_negative_indices=False)


def _redone(values: Array, x: tiles.Rows, y: tiles.Rows, exact: tiles.Exact) -> Array:
    """A tile with its negative entries put right, at a cost that grows with their number."""
    doubtful = values < 0
    step = min(1024, values.size)
    count = jnp.count_nonzero(doubtful)

    def by_pairs() -> Array:
        places = jnp.nonzero(doubtful, size=values.size // 8 + step)

        def redo(i: Any, values: Array) -> Array:
            *member, u, v = (lax.dynamic_slice_in_dim(axis, i * step, step) for axis in places)
            return values.at[(*member, u, v)].set(
                exact.of_pairs(x[0][(*member, u)], y[0][(*member, v)])
            )

        return lax.fori_loop(0, -(-count // step), redo, values)

    route = (count > 0).astype(int) + (count > values.size // 8)
    return lax.switch(greatest(route), (lambda: values, by_pairs, lambda: exact.of_tile(x, y)))


def _mirrored(tile: Array, gap: Array) -> Array:
    """Mirror a square tile about the whole matrix's diagonal, which starts `gap` rows down it."""
    place = jnp.arange(tile.shape[-1])
    is_below = place[:, None] > place + gap
    # Entry (i, j) of the tile mirrors its entry (j + gap, i - gap).
    mirror_image = jnp.roll(tile.mT, (gap, -gap), (-2, -1))
    return jnp.where(is_below, mirror_image, tile)


class Jax(Library):
    classes = (jax.Array, jax.core.Tracer)
    xp = NAMESPACE
    has_derivatives = True

    def device(self, x: Array) -> None:
        return None  # constants follow the data, and a sharding is no valid device for them

    def zero(self, like: Array, dtype: Any) -> Array:
        # A transfer needs no compilation, and keeps the zero on the devices of the data.
        return self.send([np.zeros((), dtype)], like)[0]

    def widest_float(self, x: Array) -> Any:
        return x.dtype  # so that a program is the same with and without x64, and runs on a TPU

    def uses_host_memory(self, x: Array) -> bool:
        return is_on_cpu(x)

    def copy(self, x: Array) -> Array:
        # The caller may donate the original. Outside a program, a transfer needs no compilation.
        return jnp.copy(x) if is_tracer(x) else jax.device_put(x, may_alias=False)

    def moved(self, x: Array, like: Array) -> Array:
        is_placed = not is_tracer(like) and len(like.devices()) == 1
        return jax.device_put(x, like.device) if is_placed else x

    def calling(self, like: Array) -> contextlib.AbstractContextManager[object]:
        return our_settings()

    def to_host(self, x: Array) -> Any:
        return np.asarray(lax.stop_gradient(x) if is_tracer(x) else x)

    def from_host(self, values: Any, like: Array) -> Array:
        placed = not is_tracer(like) and like.committed and len(like.devices()) == 1
        return jnp.asarray(values, device=like.device if placed else None)

    def is_fetchable(self, x: Array) -> bool:
        return bool(x.is_fully_addressable)

    def fetch(self, arrays: Sequence[Array]) -> list[Any]:
        return [np.array(jax.device_get(x)) for x in arrays]

    def send(self, arrays: Sequence[Any], like: Array) -> list[Array]:
        if is_tracer(like):
            return [jnp.asarray(x) for x in arrays]
        return list(jax.device_put([np.asarray(x) for x in arrays], _beside(like)))

    def run(self, function: Callable[..., T], args: Any, kwargs: Any) -> T:
        if current_form.get():
            return function(*args, **kwargs)
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = [leaf if is_array(leaf) else None for leaf in leaves]
        fixed = tuple(None if is_array(leaf) else leaf for leaf in leaves)
        is_stepwise = progress_wanted() and _are_eager(arrays)  # A bar needs a Python loop.
        if is_stepwise and explicitly_sharded(arrays) is None:
            return call_in_form(function, structure, fixed, "values", arrays)
        largest = max((a for a in arrays if a is not None), key=lambda a: a.ndim, default=None)
        result: T = program(function, structure, fixed, is_on_cpu(largest), arrays)
        return result

    def sight(self, arrays: Sequence[Array]) -> Sight:
        return Sight.AFTER_A_WAIT if may_read() and _are_eager(arrays) else Sight.IN_A_PROGRAM

    def read(self, scalar: Array) -> int | None:
        try:
            return int(scalar)
        except jax.errors.ConcretizationTypeError:
            return None

    def branch(self, needed: Array, general: Callable[[], T], quick: Callable[[], T]) -> T:
        if not is_tracer(needed):
            return super().branch(needed, general, quick)
        chosen: T = lax.cond(
            greatest(NAMESPACE.any(needed)), lambda: varying(general()), lambda: varying(quick())
        )
        return chosen

    def after(self, earlier: Array, x: Array) -> Array:
        # Two batched LAPACK calls that XLA runs at once each wait for the other's threads.
        if not is_tracer(earlier):
            return x
        return x + 0 * jnp.isnan(lax.stop_gradient(earlier)).any().astype(x.dtype)

    def iterate(
        self,
        advance: Callable[[Any, T], T],
        state: T,
        finished: Callable[[T], Array],
        limit: int,
        unread: int,
        description: str | None,
    ) -> T:
        if _are_eager([finished(state)]):
            return super().iterate(advance, state, finished, limit, unread, description)
        _, state = lax.while_loop(
            lambda carry: (carry[0] < limit) & ~jnp.all(finished(carry[1])),
            lambda carry: (carry[0] + 1, varying(advance(*carry))),
            (0, varying(state)),
        )
        return state

    def improve_until(
        self,
        attempt: Callable[[T, bool], tuple[U, Array]],
        improve: Callable[[T, U], T],
        state: T,
        limit: int,
    ) -> tuple[T, U]:
        if _are_eager(jax.tree.leaves(state)):
            return super().improve_until(attempt, improve, state, limit)
        traced_once = jax.jit(lambda state: attempt(state, False))
        state = varying(state)

        def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            step, state, found, _ = carry
            state = lax.cond(step > 0, lambda: varying(improve(state, found)), lambda: state)
            found, is_done = traced_once(state)
            goes_on = greatest(~jnp.all(is_done)) & (step + 1 < limit)
            return step + 1, state, *varying((found, goes_on))

        blank = jax.tree.map(jnp.zeros_like, traced_once.eval_shape(state)[0])
        start = 0, state, *varying((blank, True))
        _, state, found, _ = lax.while_loop(lambda carry: carry[3], advance, start)
        return state, found

    def repeat(self, advance: Callable[[Any, T], T], state: T, times: Any, unread: int = 0) -> T:
        if _are_eager(jax.tree.leaves((state, times))):
            return super().repeat(advance, state, times)
        times = greatest(times) if is_tracer(times) else times
        return loop(0, times, advance, state)

    def can_write(self, x: Array) -> bool:
        return False

    def write_rows(self, buffer: Array, rows: Array, start: Any) -> Array:
        return _written(buffer, rows, start)

    def rows_in_use(self, buffer: Array, written: Any) -> int:
        return int(buffer.shape[-2])

    def is_differentiated(self, x: Array) -> bool:
        return is_tracer(x) and current_form.get() != "values"

    def detach(self, x: Array) -> Array:
        return lax.stop_gradient(x)

    def attach_derivative(
        self, solution: T, inputs: Any, constants: Any, rule: Callable[..., T]
    ) -> T:
        solved = jax.custom_jvp(lambda solution, inputs, constants: solution)

        def tangent(primals: Any, tangents: Any) -> Any:
            _, inputs, constants = primals
            solution = solved(*primals)  # differentiable again, which gives higher derivatives
            # A rule is traced late, outside the call that attached it.
            with our_settings(), sharded_like(jax.tree.leaves(inputs)):
                return solution, rule(solution, inputs, tangents[1], constants)

        solved.defjvp(tangent)
        solution = solved(solution, inputs, constants)
        return solution

    def with_gradients(
        self, value: Array, inputs: tuple[Array, ...], gradients: tuple[Array, ...], what: str
    ) -> Array:
        final = jax.custom_jvp(lambda gradients, inputs: gradients)
        final.defjvp(lambda *_: refuse_second_derivative(what))

        def rule(_: Array, inputs: Any, tangents: Any, gradients: Any) -> Array:
            pairs = zip(final(gradients, inputs), tangents, strict=True)
            return sum((gradient * tangent).sum(axis=(-2, -1)) for gradient, tangent in pairs)

        return self.attach_derivative(value, inputs, gradients, rule)

    def solve_symmetric(
        self,
        multiply: Callable[[Any, Array], Array],
        parameters: Any,
        b: Array,
        solve: Callable[[Array], Array],
        *,
        iterative: bool = False,
    ) -> Array:
        return lax.custom_linear_solve(
            functools.partial(multiply, parameters), b, lambda _, rhs: solve(rhs), symmetric=True
        )

    def block_bytes(self, like: Array) -> int:
        return 2**22 if is_on_cpu(like) else 2**26

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        n = int(arrays[0].shape[-2])
        if self.is_differentiated(arrays[0]) or _are_eager(arrays[:1]):
            return n
        rows = super().block_rows(arrays, least)
        if n <= min(rows, 8 * self.group_rows):  # a loop would take longer to compile than it saves
            return n
        if is_on_cpu(arrays[0]):  # so that a block's product is one call, in the cache
            rows = max(least, min(rows, 4 * self.group_rows))
        return max(rows, n // _RUN**2)

    def sample_rows(self, x: Array, count: int) -> Array:
        grouped = _by_device(x)
        groups, length = grouped.shape[-3:-1]
        if x.shape[-2] <= 2 * count or length <= -(-count // groups):
            return x
        places = blocks.scattered_rows(length, -(-count // groups))
        return _ungrouped(grouped.at[..., places, :].get(mode="promise_in_bounds"))

    def reduce_rows(
        self,
        function: Callable[..., T],
        combine: Callable[[T, T], T],
        arrays: Sequence[Array],
        rows: int,
    ) -> T:
        if arrays[0].shape[-2] <= rows:
            return function(*arrays)
        sliced, length, size = _slicer(arrays, rows)
        spare = length % size
        part = jax.jit(lambda i: function(*sliced(i * size, size)))  # traced once, used twice

        count = length // size
        nothing = jax.tree.map(jnp.zeros_like, part.eval_shape(0))

        def folded(item: Callable[[Any], T], first: Any, stop: Any) -> T:
            def add(i: Any, total: T) -> Any:  # starting from an item would compile it twice
                new = item(i)
                return jax.tree.map(
                    functools.partial(jnp.where, i == first), new, combine(total, new)
                )

            total: T = loop(first, stop, add, nothing)
            return total

        def run(i: Any) -> T:
            return folded(part, i * _RUN, jnp.minimum((i + 1) * _RUN, count))

        total = folded(part, 0, count) if count <= _RUN else folded(run, 0, -(-count // _RUN))
        return combine(total, function(*sliced(count * size, spare))) if spare else total

    def map_rows(self, function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
        if arrays[0].shape[-2] <= rows:
            return function(*arrays)
        sliced, length, size = _slicer(arrays, rows)
        # The backward pass computes each block again, and so stores none.
        part = jax.jit(jax.checkpoint(lambda start: function(*sliced(start, size))))
        first = part.eval_shape(0)
        *batch, _, columns = first.shape

        def write(i: Any, out: Array) -> Array:  # the last slice is moved back to fit
            return _written(out, part(i * size).reshape(*out.shape[:-2], size, columns), i * size)

        out = jnp.empty((*batch, arrays[0].shape[-2] // length, length, columns), first.dtype)
        return _ungrouped(self.repeat(write, out, -(-length // size)))

    def map_and_sum_rows(
        self, function: Callable[..., tuple[Array, Totals]], arrays: Sequence[Array], rows: int
    ) -> tuple[Array, Totals]:
        n = arrays[0].shape[-2]
        if n <= rows:
            return function(*arrays)
        sliced, length, size = _slicer(arrays, max(rows, n // _RUN))
        count, spare = divmod(length, size)
        part = jax.jit(lambda start, size: function(*sliced(start, size)), static_argnums=1)

        def advance(start: Any, size: int, state: tuple[Any, Totals]) -> tuple[Any, Totals]:
            def written(out: Array, block: Array) -> Array:
                return _written(out, block.reshape(*out.shape[:-2], size, out.shape[-1]), start)

            kept, new = part(start, size)
            return jax.tree.map(written, state[0], kept), blocks.add_each(state[1], new)

        def whole(block: Any) -> Array:
            return jnp.empty((*block.shape[:-2], n // length, length, block.shape[-1]), block.dtype)

        first, totals = part.eval_shape(0, size)
        state = jax.tree.map(whole, first), jax.tree.map(jnp.zeros_like, totals)
        state = loop(0, count, lambda i, state: advance(i * size, size, state), state)
        out, totals = advance(count * size, spare, state) if spare else state
        return jax.tree.map(_ungrouped, out), totals

    def map_pieces(
        self, function: Callable[..., Array], arrays: Sequence[Array], row_bytes: int, name: str
    ) -> Array:
        if _are_eager(arrays[:1]):
            return super().map_pieces(function, arrays, row_bytes, name)
        return self.map_rows(function, arrays, self.jobs_at_a_time(arrays[0], row_bytes))

    def tile_side(self, rows: Array) -> int:
        return 512 if is_on_cpu(rows) else super().tile_side(rows)

    def map_pairs(
        self, tile: tiles.Tile, x: tiles.Rows, y: tiles.Rows | None, exact: tiles.Exact | None
    ) -> Array:
        others = y or x
        whole = self.is_differentiated(x[0])

        def finished(left: tiles.Rows, right: tiles.Rows) -> Array:
            values = tile(left, right)
            if exact is None:
                return values
            if whole:
                return self.branch(values < 0, lambda: exact.of_tile(left, right), lambda: values)
            return _redone(values, left, right, exact)

        n = x[0].shape[-2]
        m = others[0].shape[-2]
        down, across = (-(-size // self.tile_side(x[0])) for size in (n, m))
        if whole or down == across == 1:
            return finished(x, others) if y else tiles.symmetrised(jnp, finished(x, x))
        height = -(-n // down)
        width = -(-m // across)

        def fill_strip(i: Any, out: Array) -> Array:
            row = jnp.minimum(i * height, n - height)
            left = tuple(_rows_at(a, row, height) for a in x)

            def fill(j: Any, out: Array) -> Array:
                column = jnp.minimum(j * width, m - width)
                values = finished(left, tuple(_rows_at(a, column, width) for a in others))
                if y:
                    return _written(out, values, row, column)
                # Where a tile crosses the diagonal, its lower part mirrors its upper part.
                gap = column - row
                values = lax.cond(gap < height, _mirrored, lambda v, _: v, values, gap)
                return _written(_written(out, values, row, column), values.mT, column, row)

            return lax.fori_loop(0 if y else i, across, fill, out)

        return self.repeat(fill_strip, jnp.empty((*x[0].shape[:-2], n, m), x[0].dtype), down)

    def reduce_mirrored(
        self, function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
    ) -> T:
        size = min(matrix.shape[-1], self.tile_side(matrix) // 2)

        def strip(i: Any) -> T:  # a transposed operand of the loop would be a whole copy
            columns = lax.dynamic_slice_in_dim(matrix, i * size, size, -1)
            return function(_rows_at(matrix, i * size, size), columns.mT)

        later = -(-matrix.shape[-1] // size) - 1
        return self.repeat(lambda i, total: combine(total, strip(i + 1)), strip(0), later)

    def cross(self, a: Array, b: Array) -> Array:
        if a.shape[-2] <= (8 if is_on_cpu(a) else 2) * self.group_rows:
            return self.short_cross(a, b)
        grouped = _by_device(a)
        return super().cross(grouped, grouped if a is b else _by_device(b)).sum(axis=-3)

    def longest_sum(self, rows: int, side: int) -> int:
        return min(rows, super().longest_sum(rows, side) + 8 * self.group_rows)

    def sum_of_products(self, groups: Sequence[Array]) -> Array:
        if not is_on_cpu(groups[0]):
            return super().sum_of_products(groups)
        # On a CPU, XLA runs a loop of products several times faster than a batch of them.
        leading = tuple(jnp.moveaxis(x, -3, 0) for x in groups)
        return lax.map(lambda pair: self.short_cross(pair[0], pair[-1]), leading).sum(axis=0)

    def column_sums(self, x: Array, factor: float) -> Array:
        return jnp.sum(x if factor == 1 else x * factor, axis=-2)  # XLA sums in a tree

    def sum_of_magnitudes(self, scratch: Array) -> Array:
        # The slope of `abs` is 1 at 0, which would move a row away from its own copy.
        return jnp.where(scratch == 0, 0.0, jnp.abs(scratch)).sum(axis=-2)

    def shards(self, x: Array) -> Array | None:
        groups = _by_device(x)
        return groups if groups.shape[-3] > 1 and groups.shape[-2] > x.shape[-1] else None

    def triangular_factor(self, x: Array) -> Array:
        return jnp.linalg.qr(x, "r")


LIBRARY = Jax("jax")
