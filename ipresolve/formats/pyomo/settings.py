"""The numbers that a user has set in a model: how readily each is changed, and changing it."""

import re
from collections import Counter
from functools import cache

import numpy as np
from pyomo.core.base import VarData
from pyomo.network import Port

from ipresolve.formats.pyomo.expressions import is_variable
from ipresolve.formats.pyomo.objects import Model, Part, holder_of, is_kernel, model_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.nlp.symbolic import VALUE, LeverRank
from ipresolve.problem.graph import Floats, Records

# IDAES and WaterTAP keep their constants in blocks whose classes are named so.
_CONSTANT_BLOCK_CLASSES = re.compile(r"Parameter(Block|Data)|Costing")


def rank_levers(levers: Records, source: Source) -> Records:
    """Rank the levers by their place in the model, and drop bounds that only repeat a domain."""
    levers, in_ports = levers.copy(), _in_ports(source.model)
    items = [component_of(lever, source) for lever in levers]
    keys = [
        (id(holder_of(item)), *lever[["side", "old"]].item())
        for item, lever in zip(items, levers, strict=True)
    ]
    shared = Counter(keys)
    for lever, item, key in zip(levers, items, keys, strict=True):
        by_block = _standing_by_block(item)
        if not lever["is_row"] and lever["side"] != VALUE:
            lever["limit"] = _domain_bound(item, lever["side"])
        if by_block is LeverRank.CONSTANT or lever["standing"] == LeverRank.CONSTANT:
            lever["standing"] = LeverRank.CONSTANT
        elif lever["side"] == VALUE and is_variable(item):
            lever["standing"] -= (id(item) in in_ports) * (lever["standing"] == LeverRank.SETTING)
        elif by_block is LeverRank.BUILT_IN:
            is_guard = not lever["is_row"] and lever["side"] != VALUE
            is_rare = shared[key] == 1 and len(holder_of(item)) > 2
            lever["standing"] = LeverRank.CONSTANT if is_guard and not is_rare else by_block
    is_side = levers["side"] != VALUE
    return levers[~is_side | (abs(levers["limit"] - levers["old"]) > 0)]


def component_of(lever: np.record, source: Source) -> Part:
    return (source.components.constraints if lever["is_row"] else source.variables)[lever["index"]]


def apply_change(component: Part, kind: str, number: float) -> None:
    if kind == "deactivate":
        component.deactivate()
    elif kind == "free":
        component.unfix()
    elif kind == "parameter" or (kind == "fixed" and is_kernel(component)):
        component.value = number
    elif kind == "fixed":
        component.fix(number, skip_validation=True)
    elif is_kernel(component) or is_variable(component):
        setattr(component, "lb" if kind == "lower" else "ub", number)
    else:
        lower, body, upper = component.to_bounded_expression()
        component.set_value((number, body, upper) if kind == "lower" else (lower, body, number))


def _in_ports(model: Model) -> set[int]:
    ports = () if is_kernel(model) else model_of(model).component_data_objects(Port)
    return {id(member) for port in ports for member in port.iter_vars(fixed=True)}


def _standing_by_block(item: Part) -> LeverRank:
    """Return whether the item is in a block of constants, a library's block or the user's."""
    if is_kernel(item) or (block := item.parent_block()) is None:
        return LeverRank.SETTING
    standing = _standing_of_class(block.__class__)
    while standing is not LeverRank.CONSTANT and (block := block.parent_block()) is not None:
        standing = max(standing, _standing_of_class(block.__class__))
    return standing


@cache
def _standing_of_class(kind: type) -> LeverRank:
    names = " ".join(base.__name__ for base in kind.__mro__)
    if _CONSTANT_BLOCK_CLASSES.search(names):
        return LeverRank.CONSTANT
    is_plain = kind.__module__.startswith("pyomo.") or "Flowsheet" in names
    return LeverRank.SETTING if is_plain else LeverRank.BUILT_IN


def _domain_bound(variable: VarData, side: int) -> float:
    if not is_variable(variable):  # A parameter has no other bounds.
        return np.nan
    bound = None if is_kernel(variable) else variable.domain.bounds()[side]
    return (-np.inf, np.inf)[side] if bound is None else bound


def reluctance_to_set(variables: list[VarData]) -> Floats:
    """Score variables, low for the user's and a unit's design, high for its inner state."""
    blocks = [None if is_kernel(v) else id(v.parent_block()) for v in variables]
    examples = dict(zip(blocks, variables, strict=True))
    of_blocks = {block: 100 * _standing_by_block(v) + _depth(v) for block, v in examples.items()}
    sizes = np.array([len(holder_of(v)) if not is_kernel(v) else 1 for v in variables])
    return np.array([of_blocks[block] for block in blocks]) - 0.5 / sizes


def _depth(item: Part) -> int:
    return 0 if is_kernel(item) or item.parent_block() is None else 1 + _depth(item.parent_block())
