"""Troubleshooting a model that doesn't solve: a solution, a proof or a suspicion, and repairs."""

from ipresolve.studies.repair.solver import RepairTask
from ipresolve.studies.repair.steps import RepairFindings, run_troubleshooting

__all__ = ["RepairFindings", "RepairTask", "run_troubleshooting"]
