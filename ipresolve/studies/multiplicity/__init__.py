"""All solutions of a square model, within its bounds."""

from ipresolve.studies.multiplicity.search import Found, find_all
from ipresolve.studies.multiplicity.settings import RootSearch

__all__ = ["Found", "RootSearch", "find_all"]
