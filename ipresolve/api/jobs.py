"""From a model and the keywords that the entry points share to a job for the core."""

from dataclasses import dataclass, field
from functools import cache, partial

from pyomo.core import Var

from ipresolve.api.keywords import SolverChoice
from ipresolve.backends.choice import inner_for
from ipresolve.backends.interface import Request
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.flowsheet import (
    default_value_flags,
    recycle_targets,
    similarity_classes,
    streams_of,
)
from ipresolve.formats.pyomo.kernel import Model, Selection, require_same_model
from ipresolve.formats.pyomo.model_cache import ModelCache
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.formats.pyomo.settings import reluctance_to_set
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Indices, as_indices
from ipresolve.runtime.clock import now
from ipresolve.solving.driver import Planner
from ipresolve.solving.initialization import Hints
from ipresolve.solving.job import Job, WarmStart
from ipresolve.solving.plan import Strategy, plan_for_a_solve


@dataclass
class Caller:
    """What a solver object brings to each of its solves."""

    memory: ModelCache = field(default_factory=ModelCache)
    planner: Planner = plan_for_a_solve


def job_for(
    model: Model,
    solver: SolverChoice,
    options: Options,
    request: Request,
    strategy: Strategy,
    keep: Selection = None,
    hold: Selection = None,
    caller: Caller | None = None,
) -> tuple[Job, Source]:
    """Read a model into a job. The variables to hold are fixed there, but not in the model."""
    began, wanted = now(), [keep, request.for_pyomo.get("export_nonlinear_variables")]
    kept = [item for item in wanted if item is not None]
    known = caller.memory.read(model) if caller and not kept else None
    raw, source = known[:2] if known else read_model(model, kept)
    raw.variables["fixed"][held := held_in(source, hold)] = True
    find_backend = cache(partial(inner_for, solver, source, request))
    hints = cache(partial(hints_for, source))
    job = Job(raw, source, options, request, find_backend, strategy, hints)
    job.is_as_written = len(held) == 0
    job.reading_seconds = now() - began
    if known:
        job.warm_start = known.notes.setdefault("warm start", WarmStart())
    return job, source


def hints_for(source: Source) -> Hints:
    return Hints(
        cache(partial(recycle_targets, source)),
        cache(partial(similarity_classes, source.variables)),
        cache(partial(streams_of, source)),
        lambda chosen: default_value_flags([source.variables[index] for index in chosen.tolist()]),
        lambda chosen: reluctance_to_set([source.variables[index] for index in chosen.tolist()]),
    )


def held_in(source: Source, hold: Selection) -> Indices:
    found = []
    for item in [] if hold is None else named_components(hold, "hold", (Var,)):
        require_same_model(source.model, item, "hold")
        if (index := source.variable_index.get(id(item))) is not None:
            if item.value is None:
                raise ValueError(f"hold names {item.name}, which has no value; give it one")
            if not item.fixed:
                found.append(index)
    return as_indices(found)
