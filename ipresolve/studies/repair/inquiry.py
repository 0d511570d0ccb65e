"""The problem that troubleshooting is given."""

from dataclasses import dataclass

from ipresolve.formats.origin import Origin
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.graph import Indices, Records
from ipresolve.solving.job import Job

SECONDS = 50.0


@dataclass
class Inquiry:
    """A problem to troubleshoot, and its levers: the values and sides that a repair may change."""

    job: Job
    symbolic: Symbolic  # the same rows, with the parameters as further variables
    names: Origin
    places: Indices  # by variable of the job: its index in `symbolic`
    levers: Records
    may_deactivate: bool = True
