"""The keywords of a solve in parts."""

from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint

from ipresolve.api.graph import Graph, Partition
from ipresolve.api.keywords import SolverChoice, checked_count
from ipresolve.backends.pounce import require_pounce
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.kernel import Selection, model_of, require_same_model
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import Indices, as_indices, indices
from ipresolve.runtime.threads import usable_cores
from ipresolve.runtime.workers import checked_executor
from ipresolve.structure.partition import UNKNOWN
from ipresolve.structure.partitioners import partitioner_for
from ipresolve.studies.decomposition import Split
from ipresolve.studies.decomposition.division import Overlap


class Parts(NamedTuple):
    """As the user gave them."""

    decompose: Any = None
    partition: Any = None
    overlap: Any = None
    executor: Executor | None = None
    primal_links: Selection = None
    dual_links: Selection = None

    def checked(self) -> "Parts":
        """As far as can be before the model is read."""
        if self.decompose is None:
            for name in self._given():
                raise ValueError(
                    f"{name} needs decompose='schwarz'" + " or 'schur'" * (name == "partition")
                )
            return self
        method = str(self.decompose).lower()
        if method not in ("schur", "schwarz"):
            raise ValueError(
                f"decompose must be 'schur', 'schwarz' or None, not {self.decompose!r}"
            )
        if method == "schur":
            require_pounce()
        partition = max(2, usable_cores()) if self.partition is None else self.partition
        if not isinstance(partition, Partition):
            if isinstance(partition, Iterable):
                raise TypeError(
                    "partition must be a count, or come from ipresolve.graph(model).partition"
                )
            partition = checked_count(partition, "partition", 1)
            partitioner_for(None)
        return self._replace(
            decompose=method, partition=partition, executor=checked_executor(self.executor)
        )

    def solver_for(self, solver: Any) -> SolverChoice:
        """Only pounce takes blocks."""
        if self.decompose != "schur":
            return solver
        name = getattr(solver, "name", solver)
        if solver is not None and not Path(name).stem.startswith("pounce"):
            raise ValueError(f"decompose='schur' runs in pounce, and can't use the solver {name}")
        return solver or "pounce"

    def notes(self) -> list[str]:
        idle = [name for name in self._given() if self.decompose == "schur" and name != "partition"]
        return [f"The keyword {name} is not used by 'schur'." for name in idle]

    def split_of(self, source: Source) -> Split:
        is_given = isinstance(self.partition, Partition)
        count = len(self.partition) if is_given else self.partition
        primal, dual = (_rows(getattr(self, name), name, source) for name in self._fields[-2:])
        for row in np.intersect1d(primal, dual)[:1]:
            raise ValueError(f"{source.row(row).name} is in both primal_links and dual_links")
        labels = _labels(self.partition, source) if is_given else None
        overlaps = _overlaps(self.overlap, count, source)
        return Split(self.decompose, count, labels, overlaps, self.executor, primal, dual)

    def _given(self) -> list[str]:
        return [name for name in self._fields[1:] if getattr(self, name) is not None]


def _places(graph: Graph | Partition, source: Source, keyword: str) -> Indices:
    """By variable of the source: its node, or -1 if it has been freed or added since."""
    network = graph._network
    if model_of(network.model) is not model_of(source.model):
        raise ValueError(f"{keyword} comes from the graph of another model")
    found = as_indices([network.variable_index.get(id(own), -1) for own in source.variables])
    return np.append(network.places, -1)[found]


def _labels(partition: Partition, source: Source) -> Indices:
    return np.append(partition._parts, UNKNOWN)[_places(partition, source, "partition")]


def _overlaps(given: Any, count: int, source: Source) -> list[Overlap]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        return [None if given is None else checked_count(given, "overlap", 0)] * count
    given = [given.get(part) for part in range(count)] if isinstance(given, dict) else list(given)
    if len(given) != count:
        raise ValueError(f"overlap has {len(given)} entries for {count} parts")
    return [
        _places(own, source, "overlap") >= 0
        if isinstance(own, Graph)
        else own
        if own is None
        else checked_count(own, "each overlap", 0)
        for own in given
    ]


def _rows(given: Selection, keyword: str, source: Source) -> Indices:
    if given is None:
        return indices(0)
    wanted = {id(own): own for own in named_components(given, keyword, (Constraint,))}
    for own in wanted.values():
        require_same_model(source.model, own, keyword)
    return np.flatnonzero([id(own) in wanted for own in source.components.constraints])
