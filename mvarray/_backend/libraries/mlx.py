"""Apple's MLX, which is too far from the standard to compute in."""

import mlx.core

from ..standard import Library
from ..types import Array


class Mlx(Library):
    classes = (mlx.core.array,)

    def refusal(self, x: Array, name: str) -> str:
        return (
            f"{name} is an MLX array, and MLX lacks too much of the array API standard for "
            f"mvarray to run on it. Pass numpy.array({name})."
        )


LIBRARY = Mlx("mlx")
