"""A report's content, before it becomes text or a page."""

from collections.abc import Sequence
from typing import NamedTuple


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
