"""Some rows of a problem as it was read, as a problem of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import Indices, Mask, as_indices, indices, postorder, prune
from ipresolve.problem.problem import Problem


class Excerpt(NamedTuple):
    raw: Problem  # not yet prepared, so its fixed variables are still variables
    rows: Indices  # the index of each in the whole problem
    variables: Indices

    @classmethod
    def whole(cls, raw: Problem) -> "Excerpt":
        return cls(raw, np.arange(len(raw.rows)), np.arange(len(raw.variables)))

    def only(self, rows: Indices | list[int], also: Indices | list[int] | None = None) -> "Excerpt":
        """Return the excerpt of these rows, in their old order, with their variables and `also`."""
        graph, rows = self.raw.graph, np.unique(as_indices(rows))
        roots = as_indices(self.raw.rows["node"][rows], [] if also is None else also)
        nodes = postorder(graph, roots, 0)
        variables = np.sort(nodes[graph.nodes["op"][nodes] == Op.VARIABLE])
        graph, renumbered = prune(graph, as_indices(variables, roots), 0)
        raw = replace(
            self.raw,
            graph=graph,
            variables=self.raw.variables.take(variables),
            rows=self.raw.rows.take(rows),
            objectives=indices(0),
            sets=[],
        )
        for table in (raw.variables, raw.rows):
            table["node"] = renumbered[table["node"]]
        return Excerpt(raw, self.rows[rows], self.variables[variables])

    @property
    def given(self) -> Mask:
        """Return which bounds exist, by variable and side. A fixed value counts as a lower one."""
        variables = self.raw.variables
        given = np.isfinite(np.stack([variables["lower"], variables["upper"]], axis=1))
        given[variables["fixed"]] = True, False
        return given

    def freed(self, dropped: Mask) -> "Excerpt":
        """Return a copy without the `dropped` bounds. Unfixing a variable drops its bounds too."""
        variables = self.raw.variables.copy()
        fixed = variables["fixed"]
        variables["lower"][dropped[:, 0]] = -np.inf
        variables["upper"][np.where(fixed, dropped[:, 0], dropped[:, 1])] = np.inf
        fixed &= ~dropped[:, 0]
        return self._replace(raw=replace(self.raw, variables=variables))
