"""Some rows and unknowns of one block, which need not be as many as each other."""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.skyline import Skyline, skyline_of
from ipresolve.problem.graph import NONE, Floats, Indices, Records, as_indices, indices, postorder

# This describes one unknown of a window.
COLUMN = np.dtype(
    [
        ("lower", np.float64),
        ("upper", np.float64),
        ("scale", np.float64),  # with 0, it keeps its value
        ("place", np.int32),  # in the block
    ],
    align=True,
)


class Window(NamedTuple):
    """A window is some rows and unknowns of a block, in any numbers. Only those unknowns move."""

    pairs: Records  # for its rows
    tape: Indices  # the nodes of the block's stage under those rows
    columns: Records
    ranks: Indices  # by place in the block: the position among the columns, or NONE
    skyline: Skyline

    def scaled(self, scales: Floats, held: Indices | None = None) -> "Window":
        """Return a copy with these scales and `held` fixed. Both are by place in the block."""
        columns = self.columns.copy()
        columns["scale"] = scales[columns["place"]]
        if held is not None:
            columns["scale"][self.ranks[held]] = 0
        return self._replace(columns=columns)


def window_of(block: Block, rows: Indices, places: Indices) -> Window:
    system, pattern = block.system, block.pattern.take(rows)
    # An unknown that waits for its last row widens the profile by one, even if all rows hold it.
    last = indices(block.width)
    np.maximum.at(last, pattern.columns, pattern.rows)
    places = places[np.argsort(last[places], kind="stable")]
    columns, ranks = np.zeros(len(places), COLUMN), indices(block.width)
    columns["place"], columns["scale"], ranks[places] = places, 1, np.arange(len(places))
    columns["lower"], columns["upper"] = block.lower[places], block.upper[places]
    pattern = pattern._replace(columns=ranks[pattern.columns], width=len(places))
    nodes = postorder(system.graph, block.roots[rows], 0)
    tape = as_indices(nodes[system.stages[nodes] == block.number])
    skyline = skyline_of(pattern.only(pattern.columns != NONE))
    return Window(block.pairs[rows], tape, columns, ranks, skyline)
