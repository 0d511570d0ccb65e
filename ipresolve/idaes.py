"""`ipresolve.initialize` as an initializer of IDAES."""

from pyomo.common.config import ConfigValue, PositiveFloat
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from ipresolve.api.initialize import Initialization, initialize

try:
    from idaes.core.initialization.initializer_base import InitializationStatus, InitializerBase
    from idaes.core.util.exceptions import InitializationError
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("ipresolve.idaes needs IDAES: pip install idaes-pse") from error

__all__ = ["Initializer"]


class Initializer(InitializerBase):
    """Initialises a unit or a whole flowsheet, without a routine of its own.

    IDAES first fixes the inlets of a unit, and frees them afterwards. A failure raises
    `InitializationError` with the report as its message. `summary[model]["report"]` keeps it.
    """

    CONFIG = InitializerBase.CONFIG()
    CONFIG.declare("solver", ConfigValue(description="For a block that defeats all else"))
    CONFIG.declare("solver_options", ConfigValue(domain=dict, description="Its options"))
    CONFIG.declare("timelimit", ConfigValue(domain=PositiveFloat, description="In seconds"))

    def precheck(self, model: BlockData) -> None:
        """Any degrees of freedom are held, and too few are named in the report."""

    def initialization_routine(self, model: BlockData) -> SolverResults:
        config = self.config
        report: Initialization = initialize(
            model, solver=config.solver, options=config.solver_options, timelimit=config.timelimit
        )
        self._update_summary(model, "DoF", len(report.held))
        self._update_summary(model, "report", report)
        if not report.converged:
            self._update_summary(model, "status", InitializationStatus.Failed)
            raise InitializationError(str(report))
        self.get_logger(model).info_high("%s", report)
        # Without results, IDAES would judge each residual absolutely, whatever its row's size.
        results = SolverResults()
        results.solver.status = SolverStatus.ok
        results.solver.termination_condition = TerminationCondition.optimal
        return results
