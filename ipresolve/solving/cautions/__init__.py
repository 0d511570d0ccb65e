"""Reasons to doubt that a solution is the one that the user means."""

from ipresolve.solving.cautions.messages import Concern
from ipresolve.solving.cautions.review import Review

__all__ = ["Concern", "Review"]
