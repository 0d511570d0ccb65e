"""All solutions of a square model, within its bounds."""

from ipresolve.studies.multiplicity.search import Found, find_all
from ipresolve.studies.multiplicity.settings import Search

__all__ = ["Found", "Search", "find_all"]
