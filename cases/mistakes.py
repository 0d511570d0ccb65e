"""Print the report on a real model with one planted mistake."""

import argparse

import ipresolve
from cases.models.mistakes import MISTAKES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mistake", choices=list(MISTAKES))
    parser.add_argument("--html", help="also save the report as this page")
    parser.set_defaults(action=report)


def report(arguments: argparse.Namespace) -> None:
    explanation = ipresolve.run(MISTAKES[arguments.mistake](), tighten="strong").explanation
    print(explanation)
    if explanation is not None and arguments.html:
        explanation.to_html(arguments.html)
