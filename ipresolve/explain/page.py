"""A report as HTML, without scripts or outside files."""

from collections.abc import Sequence
from html import escape

from ipresolve.explain.outline import Chapter, Drawing, Item, Section

_MOST_ITEMS, _MOST_ROWS, _MOST_VARIABLES = 500, 24, 36
_LINE, _LETTER, _GAP, _LONGEST_LABEL = 24, 7.3, 150, 64
# Scoped to one class, and in the surrounding colours, so that it leaves a notebook as it is.
_STYLE = """<style>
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


def page(title: str, chapters: list[Chapter]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{escape(title)}</title></head>\n<body style="margin: 2em">\n'
        f"{fragment(chapters)}\n</body></html>\n"
    )


def fragment(chapters: list[Chapter]) -> str:
    return f'{_STYLE}\n<div class="ipresolve">\n{"<hr>".join(map(_chapter, chapters))}\n</div>'


def _chapter(chapter: Chapter) -> str:
    parts = [f'<p class="opening">{escape(chapter.opening)}</p>', _table(chapter.table)]
    parts += [_section(section) for section in chapter.sections if section.items]
    if chapter.drawing is not None and chapter.drawing.links:
        parts.append(_figure(chapter.drawing))
    return "\n".join([*parts, f'<p class="note">{escape(chapter.closing)}</p>'])


def _table(rows: Sequence[Sequence[str]]) -> str:
    lines = []
    for place, row in enumerate(rows):
        tag = "td" if place else "th"
        lines.append("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row))
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if rows else ""


def _section(section: Section) -> str:
    items = _list(section.items, "ol" if section.is_numbered else "ul")
    return f'<h2>{escape(section.heading)}</h2>{items}<p class="note">{escape(section.note)}</p>'


def _list(items: Sequence[Item], tag: str) -> str:
    if (hidden := len(items) - _MOST_ITEMS) > 1:
        gap, half = Item(f"... and {hidden:,} more"), _MOST_ITEMS // 2
        items = [*items[:half], gap, *items[-half:]]
    return f"<{tag}>{''.join(map(_item, items))}</{tag}>" if items else ""


def _item(item: Item) -> str:
    inner = "".join(f"<code>{escape(formula)}</code>" for formula in item.formulas)
    inner += _list(item.parts, "ul")
    text = escape(item.text)
    return (
        f"<li><details><summary>{text}</summary>{inner}</details></li>\n"
        if inner
        else f"<li>{text}</li>\n"
    )


def _figure(drawing: Drawing) -> str:
    rows = list(drawing.links)[:_MOST_ROWS]
    held = list(dict.fromkeys(name for row in rows for name in drawing.links[row]))
    variables = held[:_MOST_VARIABLES]
    height = _LINE * max(len(rows), len(variables))
    left, right = (
        16 + _LETTER * max(map(len, map(_label, names)), default=0) for names in (rows, variables)
    )
    row_y, variable_y = (
        {name: (place + 0.5) * height / len(names) for place, name in enumerate(names)}
        for names in (rows, variables)
    )
    middle = left + _GAP / 2
    shapes = [
        f'<path d="M{left:.0f} {y:.0f} C{middle:.0f} {y:.0f} {middle:.0f} {variable_y[name]:.0f} '
        f'{left + _GAP:.0f} {variable_y[name]:.0f}"/>'
        for row, y in row_y.items()
        for name in drawing.links[row]
        if name in variable_y
    ]
    shapes += [_vertex(name, left, y, "row", drawing.marked_rows) for name, y in row_y.items()]
    shapes += [
        _vertex(name, left + _GAP, y, "variable", drawing.marked_variables)
        for name, y in variable_y.items()
    ]
    is_cancelled = len(rows) < len(drawing.links) or len(variables) < len(held)
    caption = escape(drawing.caption + (" Only the first are drawn." if is_cancelled else ""))
    width = left + _GAP + right
    return (
        f'<figure><svg role="img" aria-label="{caption}" width="{width:.0f}" '
        f'viewBox="0 0 {width:.0f} {height}">{"".join(shapes)}</svg>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _label(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else "..." + name[3 - _LONGEST_LABEL :]


def _vertex(name: str, x: float, y: float, kind: str, marked: set[str]) -> str:
    shift, anchor, radius = (-10, "end", 0) if kind == "row" else (10, "start", 4)
    return (
        f'<g class="{kind if name in marked else ""}"><title>{escape(name)}</title>'
        f'<rect x="{x - 4:.0f}" y="{y - 4:.0f}" width="8" height="8" rx="{radius}"/>'
        f'<text x="{x + shift:.0f}" y="{y + 4:.0f}" text-anchor="{anchor}">'
        f"{escape(_label(name))}</text></g>"
    )
