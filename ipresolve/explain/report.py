"""What all reports share: an outline, and its three forms."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ipresolve.explain.outline import Chapter, Item, Section
from ipresolve.explain.page import fragment, page
from ipresolve.runtime.files import PathLike, write_whole

_WIDTH, _MOST_ROWS, _LEAST_COLUMNS = 80, 20, 3


class Report(ABC):
    _title: str

    @abstractmethod
    def _chapters(self) -> list[Chapter]: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything, in lists and dictionaries that are ready for JSON."""

    def to_html(self, path: PathLike | None = None) -> str:
        """One self-contained page, which is also saved if you give a path."""
        text = page(self._title, self._chapters())
        if path is not None:
            write_whole({Path(path): text})
        return text

    def _repr_html_(self) -> str:
        return fragment(self._chapters())

    def __str__(self) -> str:
        blocks = []
        for chapter in self._chapters():
            blocks += [
                _wrap(chapter.opening),
                _table(chapter.table),
                *map(_section, chapter.sections),
                _wrap(chapter.closing),
            ]
        return "\n\n".join(filter(None, blocks))


def _table(rows: Sequence[Sequence[str]]) -> str:
    """The last columns are left out if they don't fit."""
    shown = rows[: 1 + _MOST_ROWS]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    while len(widths) > _LEAST_COLUMNS and sum(widths) + 2 * (len(widths) - 1) > _WIDTH:
        widths.pop()
    lines = ["  ".join(map(str.rjust, row, widths)) for row in shown]
    if hidden := len(rows) - len(shown):
        lines.append(f"... and {hidden:,} more")
    return "\n".join(lines)


def _section(section: Section) -> str:
    if not section.items:
        return ""
    lines, count = [_wrap(section.heading + ":")], len(section.items)
    # An argument keeps its end, where the contradiction is.
    tail = section.most // 2 if section.is_numbered else 0
    hidden = range(section.most - tail, count - tail) if count > section.most + 1 else range(0)
    for place, item in enumerate(section.items):
        if place not in hidden:
            lines += _item(item, f"{place + 1}." if section.is_numbered else "-")
        elif place == hidden[0]:
            lines.append(f"  ... and {len(hidden):,} more; to_dict() has them all")
    return "\n".join(filter(None, [*lines, _wrap(section.note, "  ", "  ")]))


def _item(item: Item, mark: str) -> list[str]:
    indent = " " * (3 + len(mark))
    formulas = [_wrap(formula, indent + "| ", indent + "|   ") for formula in item.formulas]
    return [_wrap(item.text, f"  {mark} ", indent), *formulas]


def _wrap(text: str, first: str = "", rest: str = "") -> str:
    """Names are never broken, not even at a space in an index, so that they can be searched for."""
    depth, letters = 0, []
    for letter in text:
        depth = max(0, depth + (letter == "[") - (letter == "]"))
        letters.append("\0" if depth and letter == " " else letter)
    wrapper = textwrap.TextWrapper(
        _WIDTH, first, rest, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill("".join(letters)).replace("\0", " ")
