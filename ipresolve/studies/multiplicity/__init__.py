"""All solutions of a square model, within its bounds."""

from ipresolve.studies.multiplicity.search import SearchFindings, find_all
from ipresolve.studies.multiplicity.settings import RootSearch

__all__ = ["RootSearch", "SearchFindings", "find_all"]
