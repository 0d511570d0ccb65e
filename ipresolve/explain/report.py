"""What all reports share: their outline, and its rendering as text and as HTML."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from ipresolve.runtime.files import PathLike, write_atomically


class Item(NamedTuple):
    text: str
    formulas: Sequence[str] = ()
    parts: Sequence["Item"] = ()  # only a page shows these, behind a fold


class Section(NamedTuple):
    heading: str
    items: list[Item]  # without any, the section is left out
    note: str = ""
    is_numbered: bool = False
    most: int = 12  # the number of items that the text shows


class Drawing(NamedTuple):
    """A bipartite graph of rows and their variables, in which marked names are highlighted."""

    links: dict[str, list[str]]
    marked_rows: set[str]
    marked_variables: set[str]
    caption: str


class Chapter(NamedTuple):
    opening: str
    sections: list[Section]
    closing: str = ""
    drawing: Drawing | None = None
    table: Sequence[Sequence[str]] = ()  # by row, the headings first


_TEXT_WIDTH, _MAX_TEXT_ROWS, _MIN_TEXT_COLUMNS = 80, 20, 3


class Report(ABC):
    _title: str

    @abstractmethod
    def _chapters(self) -> list[Chapter]: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return everything, in lists and dictionaries that are ready for JSON."""

    def to_html(self, path: PathLike | None = None) -> str:
        """Return one self-contained page, which is also saved if you give a path."""
        text = html_page(self._title, self._chapters())
        if path is not None:
            write_atomically({Path(path): text})
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html_fragment(self._chapters())

    def __str__(self) -> str:
        blocks = []
        for chapter in self._chapters():
            blocks += [_wrap(chapter.opening), _text_table(chapter.table)]
            blocks += [*map(_text_section, chapter.sections), _wrap(chapter.closing)]
        return "\n\n".join(filter(None, blocks))


def _text_table(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table as text, without the last columns if they don't fit."""
    shown = rows[: 1 + _MAX_TEXT_ROWS]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    while len(widths) > _MIN_TEXT_COLUMNS and sum(widths) + 2 * (len(widths) - 1) > _TEXT_WIDTH:
        widths.pop()
    lines = ["  ".join(map(str.rjust, row, widths)) for row in shown]
    if hidden := len(rows) - len(shown):
        lines.append(f"... and {hidden:,} more")
    return "\n".join(lines)


def _text_section(section: Section) -> str:
    if not section.items:
        return ""
    lines, count = [_wrap(section.heading + ":")], len(section.items)
    # An argument keeps its end, where the contradiction is.
    tail = section.most // 2 if section.is_numbered else 0
    hidden = range(section.most - tail, count - tail) if count > section.most + 1 else range(0)
    for place, item in enumerate(section.items):
        if place not in hidden:
            lines += _text_item(item, f"{place + 1}." if section.is_numbered else "-")
        elif place == hidden[0]:
            lines.append(f"  ... and {len(hidden):,} more; to_dict() has them all")
    return "\n".join(filter(None, [*lines, _wrap(section.note, "  ", "  ")]))


def _text_item(item: Item, mark: str) -> list[str]:
    indent = " " * (3 + len(mark))
    formulas = [_wrap(formula, indent + "| ", indent + "|   ") for formula in item.formulas]
    return [_wrap(item.text, f"  {mark} ", indent), *formulas]


def _wrap(text: str, first: str = "", rest: str = "") -> str:
    """Wrap text, but never inside a name or its index, so that names can be searched for."""
    depth, letters = 0, []
    for letter in text:
        depth = max(0, depth + (letter == "[") - (letter == "]"))
        letters.append("\0" if depth and letter == " " else letter)
    wrapper = textwrap.TextWrapper(_TEXT_WIDTH, first, rest)
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    return wrapper.fill("".join(letters)).replace("\0", " ")


_MAX_HTML_ITEMS, _MAX_DRAWN_ROWS, _MAX_DRAWN_VARIABLES, _MAX_LABEL_LENGTH = 500, 24, 36, 64
_LINE_HEIGHT, _LETTER_WIDTH, _COLUMN_GAP = 24, 7.3, 150  # in pixels
# Scoped to one class, and in the surrounding colours, so that it leaves a notebook as it is.
_CSS = """<style>
.ipresolve { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; overflow-wrap: anywhere }
.ipresolve .opening { font-size: 1.15em; padding: .6em .9em; border-left: 4px solid #d55e00;
  background: #d55e0014 }
.ipresolve h2 { font-size: 1.05em; margin: 1.3em 0 .3em }
.ipresolve li { margin: .25em 0 }
.ipresolve th, .ipresolve td { padding: .1em .6em; text-align: right }
.ipresolve summary { cursor: pointer }
.ipresolve code { display: block; font: 13px/1.4 monospace; margin: .2em 0 .2em 1.2em }
.ipresolve .note, .ipresolve figcaption { opacity: .75; font-size: .92em }
.ipresolve figure { margin: 1.3em 0 }
.ipresolve svg { max-width: 100%; height: auto; font: 12px monospace; fill: currentColor }
.ipresolve svg path { fill: none; stroke: #8889 }
.ipresolve svg .row { fill: #d55e00; font-weight: bold }
.ipresolve svg .variable { fill: #0072b2; font-weight: bold }
</style>"""


def html_page(title: str, chapters: list[Chapter]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{escape(title)}</title></head>\n<body style="margin: 2em">\n'
        f"{html_fragment(chapters)}\n</body></html>\n"
    )


def html_fragment(chapters: list[Chapter]) -> str:
    return f'{_CSS}\n<div class="ipresolve">\n{"<hr>".join(map(_html_chapter, chapters))}\n</div>'


def _html_chapter(chapter: Chapter) -> str:
    parts = [f'<p class="opening">{escape(chapter.opening)}</p>', _html_table(chapter.table)]
    parts += [_html_section(section) for section in chapter.sections if section.items]
    if chapter.drawing is not None and chapter.drawing.links:
        parts.append(_svg_figure(chapter.drawing))
    return "\n".join([*parts, f'<p class="note">{escape(chapter.closing)}</p>'])


def _html_table(rows: Sequence[Sequence[str]]) -> str:
    lines = []
    for place, row in enumerate(rows):
        tag = "td" if place else "th"
        lines.append("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row))
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if rows else ""


def _html_section(section: Section) -> str:
    items = _html_list(section.items, "ol" if section.is_numbered else "ul")
    return f'<h2>{escape(section.heading)}</h2>{items}<p class="note">{escape(section.note)}</p>'


def _html_list(items: Sequence[Item], tag: str) -> str:
    if (hidden := len(items) - _MAX_HTML_ITEMS) > 1:
        gap, half = Item(f"... and {hidden:,} more"), _MAX_HTML_ITEMS // 2
        items = [*items[:half], gap, *items[-half:]]
    return f"<{tag}>{''.join(map(_html_item, items))}</{tag}>" if items else ""


def _html_item(item: Item) -> str:
    inner = "".join(f"<code>{escape(formula)}</code>" for formula in item.formulas)
    inner += _html_list(item.parts, "ul")
    text = escape(item.text)
    if inner:
        return f"<li><details><summary>{text}</summary>{inner}</details></li>\n"
    return f"<li>{text}</li>\n"


def _svg_figure(drawing: Drawing) -> str:
    rows = list(drawing.links)[:_MAX_DRAWN_ROWS]
    held = list(dict.fromkeys(name for row in rows for name in drawing.links[row]))
    variables = held[:_MAX_DRAWN_VARIABLES]
    height = _LINE_HEIGHT * max(len(rows), len(variables))
    left, right = (
        16 + _LETTER_WIDTH * max(map(len, map(_label, names)), default=0)
        for names in (rows, variables)
    )
    row_y, variable_y = (
        {name: (place + 0.5) * height / len(names) for place, name in enumerate(names)}
        for names in (rows, variables)
    )
    middle, variable_x = left + _COLUMN_GAP / 2, left + _COLUMN_GAP
    shapes = [
        f'<path d="M{left:.0f} {y:.0f} C{middle:.0f} {y:.0f} {middle:.0f} {variable_y[name]:.0f} '
        f'{variable_x:.0f} {variable_y[name]:.0f}"/>'
        for row, y in row_y.items()
        for name in drawing.links[row]
        if name in variable_y
    ]
    shapes += [_svg_vertex(name, left, y, "row", drawing.marked_rows) for name, y in row_y.items()]
    for name, y in variable_y.items():
        shapes.append(_svg_vertex(name, variable_x, y, "variable", drawing.marked_variables))
    is_truncated = len(rows) < len(drawing.links) or len(variables) < len(held)
    caption = escape(drawing.caption + (" Only the first are drawn." if is_truncated else ""))
    width = variable_x + right
    return (
        f'<figure><svg role="img" aria-label="{caption}" width="{width:.0f}" '
        f'viewBox="0 0 {width:.0f} {height}">{"".join(shapes)}</svg>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _label(name: str) -> str:
    return name if len(name) <= _MAX_LABEL_LENGTH else "..." + name[3 - _MAX_LABEL_LENGTH :]


def _svg_vertex(name: str, x: float, y: float, kind: str, marked: set[str]) -> str:
    shift, anchor, radius = (-10, "end", 0) if kind == "row" else (10, "start", 4)
    return (
        f'<g class="{kind if name in marked else ""}"><title>{escape(name)}</title>'
        f'<rect x="{x - 4:.0f}" y="{y - 4:.0f}" width="8" height="8" rx="{radius}"/>'
        f'<text x="{x + shift:.0f}" y="{y + 4:.0f}" text-anchor="{anchor}">'
        f"{escape(_label(name))}</text></g>"
    )
