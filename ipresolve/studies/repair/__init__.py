"""Troubleshooting a model that doesn't solve: a solution, a proof or a suspicion, and repairs."""

from ipresolve.studies.repair.inquiry import Inquiry
from ipresolve.studies.repair.steps import RepairFindings, look_into

__all__ = ["Inquiry", "RepairFindings", "look_into"]
