"""The findings in the user's names."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ipresolve.explain.phrases import counted, digits_apart, finite, listing, number
from ipresolve.explain.report import Chapter, Item, Report, Section
from ipresolve.nlp.symbolic import SIDES, VALUE
from ipresolve.problem.graph import Floats
from ipresolve.problem.names import Named
from ipresolve.runtime.clock import now
from ipresolve.solving.cautions.messages import section_of
from ipresolve.studies.repair.inquiry import Inquiry
from ipresolve.studies.repair.steps import RepairFindings

_OPENINGS = {
    "feasible": "The model is feasible.",
    "infeasible": "The model is infeasible.",
    "suspected": "The model is suspected to be infeasible: no solution was found, and no proof.",
    "unknown": "It is unknown whether the model is feasible.",
}
_SIGNS = {"lower": ">=", "upper": "<="}
_FEW, _STEPS_SHOWN = 3, 2


class Move(NamedTuple):
    """One lever's part in a repair."""

    named: Named
    kind: str  # "fixed", "parameter", "lower", "upper", "free" or "deactivate"
    is_row: bool
    old: float
    new: float
    former: float | None

    def __str__(self) -> str:
        if self.kind == "deactivate":
            return f"deactivate {self.named.name}"
        if self.kind == "free":
            return (
                f"free {self.named.name}, which then becomes {number(self.new, self.named.units)}"
            )
        name, units, digits = *self.named[:2], max(8, digits_apart(self.old, self.new))
        what = {"fixed": name, "parameter": f"parameter {name}"}.get(self.kind)
        what = what or f"the {self.kind} {'side' if self.is_row else 'bound'} of {name}"
        way = "raise" if self.new > self.old else "lower"
        text = (
            f"{way} {what} from {number(self.old, '', digits)} to {number(self.new, units, digits)}"
        )
        return text if self.former is None else f"{text} (your values fit {number(self.former)})"

    def to_dict(self) -> dict[str, Any]:
        name, units, _ = self.named
        return {
            "name": name,
            "kind": self.kind,
            "old": finite(self.old),
            "new": finite(self.new),
            "units": units,
        }


def moves_of(inquiry: Inquiry, found: RepairFindings) -> list[list[Move]]:
    """By repair."""
    is_symbol = ~np.isin(np.arange(len(inquiry.symbolic.raw.variables)), inquiry.places)

    def move(place: int, new: float) -> Move:
        is_row, index, side, _, old, _ = inquiry.levers[place].item()
        named = inquiry.names.row(index) if is_row else inquiry.names.variable(index)
        kind = SIDES[side] if side != VALUE else "parameter" if is_symbol[index] else "fixed"
        former = found.former.get(place) if side == VALUE else None
        return Move(named, kind, is_row, old, new, former)

    def release(is_row: bool, place: int, point: Floats) -> Move:
        if is_row:
            return Move(inquiry.names.row(place), "deactivate", True, np.nan, np.nan, None)
        old = float(inquiry.symbolic.raw.variables["start"][place])
        return Move(inquiry.names.variable(place), "free", False, old, float(point[place]), None)

    moves = [list(map(move, own.places.tolist(), own.numbers.tolist())) for own in found.repairs]
    return moves + [[release(*own)] for own in found.releases]


def in_words(moves: list[Move]) -> str:
    text = ", and ".join(map(str, moves))
    return f"{text[0].upper()}{text[1:]}."


class RepairReport(Report):
    _title = "Troubleshooting"

    def __init__(self, inquiry: Inquiry, found: RepairFindings, began: float) -> None:
        self._moves, self._proof = moves_of(inquiry, found), found.proof or found.exact_conflict
        self._concerns = found.concerns
        clues, names, variables = found.clues, inquiry.names, inquiry.symbolic.raw.variables
        proof = self._proof and self._proof.to_dict()
        reason = proof["summary"] if proof and found.solution is None else found.cause
        if found.verdict == "suspected" and proof:
            reason = f"It fails in exact arithmetic, but the tolerance might excuse that. {reason}"
        self._found: dict[str, Any] = {
            "verdict": found.verdict,
            "summary": f"{_OPENINGS[found.verdict]} {reason}".strip(),
            "repairs": [
                {"text": in_words(moves), "changes": [move.to_dict() for move in moves]}
                for moves in self._moves
            ],
            "explanation": proof if found.solution is None else None,
            "cautions": [concern.to_dict(inquiry.job.origin) for concern in found.concerns],
            "structure": found.structure,
            "missed": [{"constraint": names.row(row).name, "by": by} for row, by in clues.missed],
            "opposing": [names.row(row).name for row in clues.opposing],
            "at_bounds": [
                {
                    "variable": name,
                    "side": SIDES[side],
                    "value": float(variables[SIDES[side]][index]),
                    "units": units,
                }
                for index, side in clues.stuck
                for name, units, _ in [names.variable(index)]
            ],
            "dependent": [names.row(row).name for row in clues.dependent],
            "badly_scaled": [
                {"constraint": names.row(row).name, "slope": own} for row, own in clues.badly_scaled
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
            sections += [advice._replace(most=_FEW)] * (not repairs) + [
                argument._replace(most=_STEPS_SHOWN)
            ]
        sections.append(
            Section("The structure", [Item(found["structure"])] * bool(found["structure"]))
        )
        sections += [self._conflict(), self._numerics()]
        if found["verdict"] == "unknown":
            tried = [Item("{step}: {outcome}".format(**own)) for own in found["tried"]]
            sections.append(Section("What was tried", tried))
        closing = f"This took {found['seconds']:.1f} s."
        if found["verdict"] != "feasible" and not repairs:
            closing = f"No repair was found. {closing}"
        closing += " A larger timelimit may find more." * found["out_of_time"]
        return [Chapter(found["summary"], sections, closing, drawing)]

    def _conflict(self) -> Section:
        found = self._found
        missed = [
            f"{own['constraint']} (by {number(abs(own['by']), digits=3)})"
            for own in found["missed"]
        ]
        bounds = [
            f"{own['variable']} {_SIGNS[own['side']]} {number(own['value'], own['units'])}"
            for own in found["at_bounds"]
        ]
        lists = {
            "missed": missed,
            "stuck at a bound": bounds,
            "pulling the other way": found["opposing"],
        }
        return Section(
            "What fights at the closest point", _listed(lists) if self._proof is None else []
        )

    def _numerics(self) -> Section:
        dependent, scaled = self._found["dependent"], self._found["badly_scaled"]
        slopes = [f"{own['constraint']} ({number(own['slope'], digits=1)})" for own in scaled]
        label = f"singular, by {counted(len(dependent), 'nearly dependent equation')}"
        return Section(
            "The Jacobian there",
            _listed({label: dependent, "badly scaled, by their largest slopes": slopes}),
        )


def _listed(lists: dict[str, list[str]]) -> list[Item]:
    """Only a page has room for all the names."""
    return [
        Item(
            f"{label}: {listing(names, _FEW)}",
            parts=list(map(Item, names * (len(names) > _FEW + 1))),
        )
        for label, names in lists.items()
        if names
    ]
