"""What is to be looked into, and all that is known of it."""

from dataclasses import dataclass

from ipresolve.formats.origin import Origin
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.graph import Indices, Records
from ipresolve.solving.job import Job

SECONDS = 50.0


@dataclass
class Inquiry:
    job: Job
    # The same problem with its parameters as symbols. It has the same rows, and more variables.
    symbolic: Symbolic
    names: Origin
    places: Indices  # by variable of the job: its place in `symbolic`
    levers: Records
    may_deactivate: bool = True
