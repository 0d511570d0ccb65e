"""The report of troubleshooting, in the user's names."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ipresolve.explain.phrases import counted, digits_apart, finite, listing, number
from ipresolve.explain.report import Chapter, Item, Report, Section
from ipresolve.nlp.symbolic import SIDES, VALUE
from ipresolve.problem.graph import Floats
from ipresolve.problem.names import Named
from ipresolve.runtime.budget import now
from ipresolve.solving.cautions.messages import section_of
from ipresolve.studies.repair.solver import RepairTask
from ipresolve.studies.repair.steps import RepairFindings

_VERDICT_SENTENCES = {
    "feasible": "The model is feasible.",
    "infeasible": "The model is infeasible.",
    "suspected": "The model is suspected to be infeasible: no solution was found, and no proof.",
    "unknown": "It is unknown whether the model is feasible.",
}
_BOUND_RELATIONS = {"lower": ">=", "upper": "<="}
_CLUES_SHOWN, _PROOF_STEPS_SHOWN = 3, 2


class Move(NamedTuple):
    """One lever's part in a repair."""

    named: Named
    kind: str  # "fixed", "parameter", "lower", "upper", "free" or "deactivate"
    is_row: bool
    old: float
    new: float
    former: float | None

    def __str__(self) -> str:
        name, units, _ = self.named
        if self.kind == "deactivate":
            return f"deactivate {name}"
        if self.kind == "free":
            return f"free {name}, which then becomes {number(self.new, units)}"
        digits = max(8, digits_apart(self.old, self.new))
        what = {"fixed": name, "parameter": f"parameter {name}"}.get(self.kind)
        what = what or f"the {self.kind} {'side' if self.is_row else 'bound'} of {name}"
        verb = "raise" if self.new > self.old else "lower"
        old, new = number(self.old, "", digits), number(self.new, units, digits)
        text = f"{verb} {what} from {old} to {new}"
        return text if self.former is None else f"{text} (your values fit {number(self.former)})"

    def to_dict(self) -> dict[str, Any]:
        name, units, _ = self.named
        old, new = finite(self.old), finite(self.new)
        return {"name": name, "kind": self.kind, "old": old, "new": new, "units": units}


def _moves_of(task: RepairTask, found: RepairFindings) -> list[list[Move]]:
    """Return the moves of each repair, and then of each release."""
    is_symbol = ~np.isin(np.arange(len(task.symbolic.raw.variables)), task.places)

    def move(place: int, new: float) -> Move:
        is_row, index, side, _, old, _ = task.levers[place].item()
        named = task.names.row(index) if is_row else task.names.variable(index)
        kind = SIDES[side] if side != VALUE else "parameter" if is_symbol[index] else "fixed"
        former = found.former.get(place) if side == VALUE else None
        return Move(named, kind, is_row, old, new, former)

    def release(is_row: bool, place: int, point: Floats) -> Move:
        if is_row:
            return Move(task.names.row(place), "deactivate", True, np.nan, np.nan, None)
        old = float(task.symbolic.raw.variables["start"][place])
        return Move(task.names.variable(place), "free", False, old, float(point[place]), None)

    moves = [list(map(move, fix.places.tolist(), fix.numbers.tolist())) for fix in found.repairs]
    return moves + [[release(*fix)] for fix in found.releases]


def describe_moves(moves: list[Move]) -> str:
    text = ", and ".join(map(str, moves))
    return f"{text[0].upper()}{text[1:]}."


class RepairReport(Report):
    _title = "Troubleshooting"

    def __init__(self, task: RepairTask, found: RepairFindings, began: float) -> None:
        self._moves, self._proof = _moves_of(task, found), found.proof or found.exact_conflict
        self._concerns = found.concerns
        clues, names = found.clues, task.names
        proof = self._proof and self._proof.to_dict()
        reason = proof["summary"] if proof and found.solution is None else found.cause
        if found.verdict == "suspected" and proof:
            reason = f"It fails in exact arithmetic, but the tolerance might excuse that. {reason}"
        self._found: dict[str, Any] = {
            "verdict": found.verdict,
            "summary": f"{_VERDICT_SENTENCES[found.verdict]} {reason}".strip(),
            "repairs": [
                {"text": describe_moves(moves), "changes": [move.to_dict() for move in moves]}
                for moves in self._moves
            ],
            "explanation": proof if found.solution is None else None,
            "cautions": [concern.to_dict(task.job.origin) for concern in found.concerns],
            "structure": found.structure,
            "missed": [{"constraint": names.row(row).name, "by": by} for row, by in clues.violated],
            "opposing": [names.row(row).name for row in clues.opposing],
            "at_bounds": [_bound(task, index, SIDES[side]) for index, side in clues.at_bounds],
            "dependent": [names.row(row).name for row in clues.dependent],
            "badly_scaled": [
                {"constraint": names.row(row).name, "slope": top} for row, top in clues.badly_scaled
            ],
            "tried": [{"step": step, "outcome": text} for step, text in found.tried.items()],
            "out_of_time": found.is_out_of_time,
            "seconds": now() - began,
        }

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._found)

    def _chapters(self) -> list[Chapter]:
        found, drawing = self._found, None
        repairs = [Item(repair["text"]) for repair in found["repairs"]]
        sections = [Section("Repairs, each of which is shown to work", repairs, is_numbered=True)]
        sections.append(section_of(self._concerns))
        if self._proof is not None and found["explanation"] is not None:
            (advice, argument), drawing = self._proof._sections(), self._proof._drawing()
            if not repairs:
                sections.append(advice._replace(most=_CLUES_SHOWN))
            sections.append(argument._replace(most=_PROOF_STEPS_SHOWN))
        structure = [Item(found["structure"])] if found["structure"] else []
        sections += [Section("The structure", structure), self._conflict(), self._numerics()]
        if found["verdict"] == "unknown":
            tried = [Item("{step}: {outcome}".format(**step)) for step in found["tried"]]
            sections.append(Section("What was tried", tried))
        closing = f"This took {found['seconds']:.1f} s."
        if found["verdict"] != "feasible" and not repairs:
            closing = f"No repair was found. {closing}"
        if found["out_of_time"]:
            closing += " A long timelimit may find more."
        return [Chapter(found["summary"], sections, closing, drawing)]

    def _conflict(self) -> Section:
        found = self._found
        violated = [
            f"{row['constraint']} (by {number(abs(row['by']), digits=3)})"
            for row in found["missed"]
        ]
        bounds = [
            f"{at['variable']} {_BOUND_RELATIONS[at['side']]} {number(at['value'], at['units'])}"
            for at in found["at_bounds"]
        ]
        items = _listed("missed", violated) + _listed("stuck at a bound", bounds)
        items += _listed("pulling the other way", found["opposing"])
        title = "Conflicting constraints at the least infeasible point"
        return Section(title, items if self._proof is None else [])

    def _numerics(self) -> Section:
        dependent, scaled = self._found["dependent"], self._found["badly_scaled"]
        rows = [f"{row['constraint']} ({number(row['slope'], digits=1)})" for row in scaled]
        label = f"singular, by {counted(len(dependent), 'nearly dependent equation')}"
        items = _listed(label, dependent) + _listed("badly scaled, by their largest slopes", rows)
        return Section("The Jacobian there", items)


def _bound(task: RepairTask, index: int, side: str) -> dict[str, Any]:
    name, units, _ = task.names.variable(index)
    value = float(task.symbolic.raw.variables[side][index])
    return {"variable": name, "side": side, "value": value, "units": units}


def _listed(label: str, names: list[str]) -> list[Item]:
    """Return an item with the first few names, if any. Only the HTML page has room for all."""
    parts = list(map(Item, names)) if len(names) > _CLUES_SHOWN + 1 else []
    return [Item(f"{label}: {listing(names, _CLUES_SHOWN)}", parts=parts)] if names else []
