"""Reading a model into a job, with the keywords that the entry points share."""

from dataclasses import dataclass, field
from functools import cache, partial

from pyomo.core import Var

from ipresolve.api.keywords import SolverChoice
from ipresolve.backends.choice import backend_for
from ipresolve.backends.interface import Request
from ipresolve.formats.pyomo import flowsheet
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.model_cache import ModelCache
from ipresolve.formats.pyomo.objects import Model, Selection, require_same_model
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.formats.pyomo.settings import reluctance_to_set
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Indices, as_indices
from ipresolve.runtime.budget import now
from ipresolve.solving.driver import Planner
from ipresolve.solving.initialization import Hints
from ipresolve.solving.job import Job, WarmStart
from ipresolve.solving.plan import Strategy, plan_for_a_solve


@dataclass
class SolverState:
    """What a solver object keeps from one solve to the next."""

    model_cache: ModelCache = field(default_factory=ModelCache)
    planner: Planner = plan_for_a_solve


def job_for(
    model: Model,
    solver: SolverChoice,
    options: Options,
    request: Request,
    strategy: Strategy,
    keep: Selection = None,
    hold: Selection = None,
    state: SolverState | None = None,
) -> tuple[Job, Source]:
    """Read a model into a job. The variables to hold are fixed there, but not in the model."""
    began, wanted = now(), [keep, request.for_pyomo.get("export_nonlinear_variables")]
    kept = [item for item in wanted if item is not None]
    cached = state.model_cache.read(model) if state and not kept else None
    raw, source = cached[:2] if cached else read_model(model, kept)
    raw.variables["fixed"][held := held_indices(source, hold)] = True
    find_backend = cache(partial(backend_for, solver, source, request))
    hints = cache(partial(hints_for, source))
    job = Job(raw, source, options, request, find_backend, strategy, hints)
    job.is_as_written = len(held) == 0
    job.reading_seconds = now() - began
    if cached:
        job.warm_start = cached.notes.setdefault("warm start", WarmStart())
    return job, source


def hints_for(source: Source) -> Hints:
    variables = source.variables
    return Hints(
        cache(partial(flowsheet.recycle_targets, source)),
        cache(partial(flowsheet.similarity_classes, variables)),
        cache(partial(flowsheet.streams_of, source)),
        lambda chosen: flowsheet.default_value_flags([variables[i] for i in chosen.tolist()]),
        lambda chosen: reluctance_to_set([variables[i] for i in chosen.tolist()]),
    )


def held_indices(source: Source, hold: Selection) -> Indices:
    """Return the indices of the unfixed variables that `hold` names."""
    found = []
    for item in [] if hold is None else named_components(hold, "hold", (Var,)):
        require_same_model(source.model, item, "hold")
        if (index := source.variable_index.get(id(item))) is not None:
            if item.value is None:
                raise ValueError(f"hold names {item.name}, which has no value; give it one")
            if not item.fixed:
                found.append(index)
    return as_indices(found)
