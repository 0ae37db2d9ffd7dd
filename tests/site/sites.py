"""Small sites whose right readings can be worked out on paper."""

import numpy as np
import pytest

from hanford_pickle import Case, InputError
from hanford_pickle.mesh.mesh import Mesh


def rectangle(nx=4, ny=2, size=10.0, origin=(0.0, 0.0), xs=None):
    """Cells row by row from the south-west, with a group for each side and one inside."""
    xs = np.arange(nx + 1) * size if xs is None else np.asarray(xs, dtype=float)
    x, y = np.meshgrid(xs, np.arange(ny + 1) * size)
    index = np.arange(x.size).reshape(x.shape)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]]
    sides = {"west": index[:, 0], "east": index[:, -1], "south": index[0], "north": index[-1]}
    sides |= {"7": index[:, -1], "fault": index[:, 1]}
    return Mesh(
        np.column_stack([x.ravel(), y.ravel()]) + origin,
        np.column_stack([corner.ravel() for corner in corners]),
        {name: np.column_stack([side[:-1], side[1:]]) for name, side in sides.items()},
    )


def make_case(**keys):
    """Four by two cells of side 10 with a head in the west, unless the keys say otherwise."""
    return Case(**{"mesh": rectangle(), "boundary": [{"group": "west", "head": 5}], **keys})


def refusal(call=make_case, /, *args, **keys):
    """The message with which a call is refused."""
    with pytest.raises(InputError) as caught:
        call(*args, **keys)
    return str(caught.value)
