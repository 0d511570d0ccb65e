"""What WaterTAP's solver `ipopt-watertap` does around Ipopt: its options, and factors for the rows.

WaterTAP works those out before each solve. Here that waits until Ipopt has to run.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pyomo.core import Suffix as PyomoSuffix

from ipresolve.backends.ipopt import SolverSettings
from ipresolve.backends.option_routes import Settings
from ipresolve.formats.origin import SCALING, Kind, Suffix
from ipresolve.formats.pyomo.objects import is_kernel
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.formats.pyomo.source import PyomoNlFile, Source
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.prepare import prepare

_WATERTAP_OPTIONS: Settings = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "honor_original_bounds": "no",
    "nlp_scaling_method": "user-scaling",
}
_MAX_GRADIENT, _MIN_FACTOR = "nlp_scaling_max_gradient", "nlp_scaling_min_value"
_IGNORE_FLAGS = "ignore_variable_scaling", "ignore_constraint_scaling"


@dataclass(frozen=True)
class RowScalingIpopt:
    """The path of an Ipopt that gets a factor for each row that has none."""

    path: Path
    max_gradient: float  # the largest scaled derivative that a row is left with
    min_factor: float
    ignores_variables: bool
    ignores_rows: bool

    def __fspath__(self) -> str:
        return str(self.path)

    def origin_for(self, source: Source) -> Source:
        parts = source.model, source.components, source.variables, source.named
        return source if is_kernel(source.model) else _WithRowFactors(*parts, rule=self)


def as_watertap_does(path: Path, given: Settings) -> tuple[os.PathLike[str], Settings]:
    options = _WATERTAP_OPTIONS | given
    if options["nlp_scaling_method"] != "user-scaling":
        return path, options
    settings = SolverSettings(options=options)
    limits = settings.number(_MAX_GRADIENT, 100.0), settings.number(_MIN_FACTOR, 1e-8)
    variables, rows = (bool(options.get(name)) for name in _IGNORE_FLAGS)
    consumed = (_MAX_GRADIENT, _MIN_FACTOR, *_IGNORE_FLAGS)
    rest = {name: value for name, value in options.items() if name not in consumed}
    return RowScalingIpopt(path, *limits, variables, rows), rest


@dataclass(kw_only=True)
class _WithRowFactors(Source):
    rule: RowScalingIpopt

    def exported_suffixes(self) -> list[Suffix]:
        others = super().exported_suffixes()
        others = [suffix for suffix in others if (suffix.name, suffix.kind) != (SCALING, Kind.ROW)]
        return [*others, Suffix(SCALING, Kind.ROW, np.arange(len(self._factors)), self._factors)]

    def write_as_is(self, path: Path, settings: dict[str, object]) -> PyomoNlFile:
        """Write the model with the factors in the outermost suffix, where Pyomo seeks them."""
        factors, suffix = self._factors.tolist(), self.model.component(SCALING)
        if is_new := suffix is None:
            self.model.add_component(SCALING, suffix := PyomoSuffix(direction=PyomoSuffix.EXPORT))
        before = list(suffix.items())
        try:
            suffix.update(zip(self.components.constraints, factors, strict=True))
            return super().write_as_is(path, settings)
        finally:
            suffix.clear()
            suffix.update(before)
            if is_new:
                self.model.del_component(suffix)

    @cached_property
    def _factors(self) -> Floats:
        """The factor of each row at the user's values. An undefined derivative counts as zero."""
        raw, source = read_model(self.model, None)
        rule, problem = self.rule, prepare(raw)
        norms, variables = np.zeros(len(problem.rows)), problem.variables
        with suppress(TooDense), np.errstate(all="ignore"):
            derivatives = Derivatives(problem, problem.rows["node"], ~variables["fixed"])
            jacobian = derivatives.entries(values_at(problem, np.nan_to_num(variables["start"])))
            if not rule.ignores_variables:
                column_factors = np.nan_to_num(source.scaling_factors(Kind.VARIABLE), nan=1)
                jacobian /= column_factors[derivatives.columns]
            magnitudes = np.where(np.isfinite(jacobian), abs(jacobian), 0)
            np.maximum.at(norms, derivatives.rows, magnitudes)
        limit = rule.max_gradient
        found = np.maximum(rule.min_factor, limit / np.maximum(norms, limit))
        given = source.scaling_factors(Kind.ROW)
        return np.where(np.isnan(given) | rule.ignores_rows, found, given)
