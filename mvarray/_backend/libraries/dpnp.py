"""Intel's dpnp, which follows the standard but for one fault."""

import dpnp

from ..standard import Library, Namespace


class Dpnp(Library):
    classes = (dpnp.ndarray,)
    # Its `where` misreads a slice of a flipped view, so we make none.
    xp = Namespace(dpnp, flip=lambda x, axis: dpnp.flip(x, axis=axis).copy(order="C"))


LIBRARY = Dpnp("dpnp")
