"""`ipresolve.initialize` as an initializer of IDAES."""

from contextlib import nullcontext

from pyomo.common.config import ConfigValue, PositiveFloat
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from ipresolve.api.initialize import initialize, refine

try:
    from idaes import logger as idaeslog
    from idaes.core.initialization.initializer_base import InitializationStatus, InitializerBase
    from idaes.core.util.exceptions import InitializationError
    from idaes.core.util.model_statistics import large_residuals_set
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("ipresolve.idaes needs IDAES: pip install idaes-pse") from error

__all__ = ["Initializer"]


class Initializer(InitializerBase):
    """An initializer for a unit or a whole flowsheet, which needs no routine of its own.

    IDAES first fixes the inlets of a unit, and frees them afterwards. A failure raises
    `InitializationError` with the report as its message. `summary[model]["report"]` keeps it.

    By default each equation must hold to 1e-6 of its terms. If you set `constraint_tolerance`,
    IDAES's own check decides instead, and the values that were reached stay even after a failure.
    """

    CONFIG = InitializerBase.CONFIG()
    CONFIG.declare("solver", ConfigValue(description="For a block that defeats all else"))
    CONFIG.declare("solver_options", ConfigValue(domain=dict, description="Its options"))
    CONFIG.declare("timelimit", ConfigValue(domain=PositiveFloat, description="In seconds"))

    def precheck(self, model: BlockData) -> None:
        """Check nothing: any degrees of freedom are held, and too few are named in the report."""

    def initialization_routine(self, model: BlockData) -> SolverResults | None:
        tolerance = self._chosen_tolerance()
        config, log = self.config, idaeslog.getSolveLogger(model.name, self.get_output_level())
        tee = log.isEnabledFor(idaeslog.DEBUG)
        with idaeslog.solver_log(log, idaeslog.DEBUG) if tee else nullcontext():
            keywords = {"solver": config.solver, "options": config.solver_options, "tee": tee}
            partial = tolerance is not None
            report = initialize(model, partial=partial, timelimit=config.timelimit, **keywords)
        self._update_summary(model, "DoF", len(report.held))
        self._update_summary(model, "report", report)
        if report.converged and tolerance is not None and large_residuals_set(model, tolerance):
            refine(model, report.held)
        if not report.converged and (tolerance is None or large_residuals_set(model, tolerance)):
            self._update_summary(model, "status", InitializationStatus.Failed)
            raise InitializationError(str(report))
        self.get_logger(model).info_high("%s", report)
        if tolerance is not None:
            return None  # IDAES checks the residuals only if it gets no results.
        results = SolverResults()
        results.solver.status = SolverStatus.ok
        results.solver.termination_condition = TerminationCondition.optimal
        return results

    def _chosen_tolerance(self) -> float | None:
        """Return the user's tolerance. IDAES's default is absolute, so a large row may fail it."""
        entry = self.config.get("constraint_tolerance")
        is_set = any(given is entry for given in self.config.user_values())
        is_default = entry.value() == InitializerBase.CONFIG.constraint_tolerance
        return entry.value() if is_set or not is_default else None
