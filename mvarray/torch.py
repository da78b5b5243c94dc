"""A fitted PCA as a layer of a PyTorch model."""

from typing import Any, Self

from ._backend import is_double
from ._errors import import_optional

import_optional("torch", extra="torch", purpose="mvarray.torch")

import torch  # noqa: E402

from ._backend import library  # noqa: E402
from ._backend.libraries.torch.precision import ExactProduct  # noqa: E402
from ._input import options  # noqa: E402
from ._pca.result import (  # noqa: E402
    PCAResult,
    gaps,
    projections,
)

__all__ = ["Projection"]


class Projection(torch.nn.Module):  # type: ignore[misc]
    """`fit.transform` on the last axis of its input, whatever axes come before that.

    Its state is buffers, so `state_dict`, `.to`, `torch.compile` and `torch.export` work. It reads
    no value: a row with NaN gives NaN, and no gap is filled but by a column's mean.

    Parameters
    ----------
    fit : PCAResult
        One fit, from any array library. It is copied, as constants, in its own float type.
    whiten : bool or "zca"
        Give the scores variance 1, or 0 for a null component. "zca" then turns them back by the
        axes, so that the output is as wide as the input.
    """

    def __init__(self, fit: PCAResult, whiten: projections.Whiten = False) -> None:
        super().__init__()
        _require_linear(fit)
        if not torch.is_tensor(fit.mean):
            dtype = torch.float64 if is_double(fit.mean) else torch.float32
            fit = fit._small.to(torch.zeros((), dtype=dtype))
        plain = gaps.without_empty_columns(fit)
        whiten = projections.as_whiten(whiten)
        has_fills = fit._gaps is not None and fit._gaps.rule == "mean"
        state = {
            "mean": plain.mean,
            "mean_error": plain._mean_error,
            "axes": projections.axes_of(plain, bool(whiten)),
            # Where NaN counts as the mean: in an empty column, or in any if the fit did so.
            "may_be_missing": fit.mean.isnan() | has_fills,
            "inverse_axes": projections.restoring_axes(plain, bool(whiten)),
            "is_empty": fit.mean.isnan(),
            "turn": plain.eigenvectors.mT if whiten == "zca" else None,
        }
        self._hold(state)

    def _hold(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            copy = (
                None
                if value is None
                else value.detach().clone(memory_format=torch.contiguous_format)
            )
            self.register_buffer(name, copy)

    @classmethod
    def empty(cls, n_features: int, n_components: int, whiten: projections.Whiten = False) -> Self:
        """Make a module to load a checkpoint into.

        Parameters
        ----------
        n_features : int
            The number p of variables.
        n_components : int
            The number k of components.
        whiten : bool or "zca"
            A checkpoint carries its whitening, so this changes nothing that is loaded.

        Returns
        -------
        Projection
            Until a checkpoint is loaded, its scores are NaN.
        """
        p = options.at_least(n_features, "n_features", 1)
        k = options.count_up_to(n_components, "n_components", p, f"there are {p} features")
        is_zca = projections.as_whiten(whiten) == "zca"
        module: Self = cls.__new__(cls)
        torch.nn.Module.__init__(module)
        module._hold(
            {
                "mean": torch.zeros(p),
                "mean_error": torch.zeros(p),
                "axes": torch.full((p, k), torch.nan),
                "may_be_missing": torch.zeros(p, dtype=torch.bool),
                "inverse_axes": torch.full((k, p), torch.nan),
                "is_empty": torch.zeros(p, dtype=torch.bool),
                "turn": torch.zeros((k, p)) if is_zca else None,
            }
        )
        return module

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Take on the checkpoint's form. What a narrower type takes from the mean is kept too."""
        if prefix + "axes" in state:
            # An earlier release saved no inverse, and only "zca" saves a turn.
            shapes = dict.fromkeys(("inverse_axes", "turn"), self.axes.shape[::-1])
            for name, shape in shapes.items():
                if prefix + name not in state:
                    setattr(self, name, None)
                elif getattr(self, name) is None:
                    setattr(self, name, self.axes.new_empty(shape))
            state = {f"{prefix}is_empty": torch.zeros_like(self.is_empty), **state}
        mean, error = (state.get(prefix + name) for name in ("mean", "mean_error"))
        assigns = rest[0].get("assign_to_params_buffers")
        if mean is not None and error is not None and not assigns:
            state = {**state, f"{prefix}mean_error": error + (mean - mean.to(self.mean.dtype))}
        super()._load_from_state_dict(state, prefix, *rest)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Give the scores of rows.

        Parameters
        ----------
        x : (..., p) tensor
            The rows.

        Returns
        -------
        (..., k) tensor
            The scores, in the wider of the rows' float type and the buffers'. With "zca" they are
            (..., p).
        """
        p = self.mean.shape[0]
        if x.ndim == 0 or x.shape[-1] != p:
            raise ValueError(f"x has shape {list(x.shape)}, but the fit has {p} columns.")
        dtype = torch.promote_types(x.dtype, self.axes.dtype)
        working = torch.promote_types(dtype, torch.float32)
        centred = x.to(working) - self.mean.to(working) - self.mean_error.to(working)
        centred = centred.masked_fill(centred.isnan() & self.may_be_missing, 0.0)
        scores = _product(centred, self.axes.to(working))
        turn = self.turn
        return (scores if turn is None else _product(scores, turn.to(working))).to(dtype)

    @torch.jit.export  # type: ignore[untyped-decorator]
    def inverse(self, z: torch.Tensor) -> torch.Tensor:
        """Give the rows in the kept subspace that have these outputs, as `inverse_transform` does.

        Parameters
        ----------
        z : (..., k) tensor
            What the module gives. With "zca" it is (..., p).

        Returns
        -------
        (..., p) tensor
            The rows, in the data's own units. A column that took no part in the fit is NaN.
        """
        axes, turn = self.inverse_axes, self.turn
        if axes is None:
            raise ValueError(
                "This checkpoint was saved with no inverse. Make it again from its fit."
            )
        else:  # A script needs this to know that there are axes.
            width = axes.shape[0] if turn is None else axes.shape[1]
            if z.ndim == 0 or z.shape[-1] != width:
                raise ValueError(f"z has shape {list(z.shape)}, but outputs have {width} columns.")
            dtype = torch.promote_types(z.dtype, axes.dtype)
            working = torch.promote_types(dtype, torch.float32)
            scores = z.to(working) if turn is None else _product(z.to(working), turn.to(working).mT)
            rows = _product(scores, axes.to(working)) + self.mean_error.to(working)
            return (rows + self.mean.to(working)).masked_fill(self.is_empty, torch.nan).to(dtype)

    def extra_repr(self) -> str:
        """Describe the module's sizes, for its `repr`.

        Returns
        -------
        str
            The description.
        """
        return f"variables={self.axes.shape[0]}, components={self.axes.shape[1]}"


def _product(rows: torch.Tensor, matrix: torch.Tensor) -> torch.Tensor:
    """Multiply with neither autocast nor TF32. A script cannot hold those off."""
    if torch.jit.is_scripting():
        return rows @ matrix
    if torch.compiler.is_compiling():
        return ExactProduct.apply(rows[..., None, :], matrix)[..., 0, :]
    with library(rows).calling(rows):
        return rows @ matrix


def _require_linear(fit: object) -> None:
    if not isinstance(fit, PCAResult):
        raise TypeError(f"Projection needs a PCAResult, not {type(fit).__name__}.")
    if fit._ranked is not None:
        raise ValueError("A rank PCA ranks new rows, which no linear layer can. Use fit.transform.")
    if fit.ok.ndim:
        raise ValueError(
            f"Projection holds one fit, not a batch of shape {tuple(fit.ok.shape)}. Pick one with "
            "member()."
        )
    if not fit.ok:
        raise ValueError("The fit has no axes: its ok is False.")
