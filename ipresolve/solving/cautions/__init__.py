"""Reasons to doubt that a solution is the one that the user means."""

from ipresolve.solving.cautions.review import Review
from ipresolve.solving.cautions.words import Doubt

__all__ = ["Doubt", "Review"]
