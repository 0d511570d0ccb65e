"""The names and suffixes behind a Problem that came from a .nl file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ipresolve.formats.nl.header import Header
from ipresolve.formats.nl.solution import SolFile
from ipresolve.formats.origin import SCALING, Kind, NamesOnly, Suffix, unique_names
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import decode, read_bytes


@dataclass
class NlSource(NamesOnly):
    header: Header
    paths: list[Path]  # the .nl file, then the files of names
    labels: dict[Kind, list[str]]  # for the kinds that have a file of names
    maximises: list[bool]
    suffixes: list[Suffix]

    @property
    def title(self) -> str:
        return self.header.title

    def names(self, kind: Kind, indices: Indices) -> list[str]:
        name = self.labels[kind].__getitem__ if kind in self.labels else f"{'vco'[kind]}{{}}".format
        return list(map(name, indices.tolist()))

    def exported_suffixes(self) -> list[Suffix]:
        return self.suffixes

    def scaling_factors(self, kind: Kind) -> Floats:
        count = self.header.variables if kind == Kind.VARIABLE else self.header.rows
        factors = np.full(count, np.nan)
        for suffix in self.suffixes:
            if (suffix.name, suffix.kind) == (SCALING, kind):
                factors[suffix.indices] = suffix.values
        return factors

    def write_as_is(self, path: Path, settings: dict[str, object]) -> "_CopiedFile":
        path.write_bytes(with_final_newline(read_bytes(self.paths[0])))
        return _CopiedFile(self.header.rows, self.header.variables, [])


@dataclass
class _CopiedFile:
    row_count: int
    width: int
    libraries: list[str]

    def mapped_back(self, solution: SolFile) -> tuple[Floats | None, Floats | None]:
        if len(solution.values) == 0:
            return None, None
        return solution.values, solution.duals if len(solution.duals) == self.row_count else None


def with_final_newline(data: bytes) -> bytes:
    """Return the data with a newline after every line, unless the file is binary."""
    if not data.startswith(b"g"):
        return data
    data = data if b"\n" in data else data.replace(b"\r", b"\n")
    return data if data.rstrip(b" \t").endswith(b"\n") else data + b"\n"


def stub_of(path: Path) -> str:
    return str(path).removesuffix(".gz").removesuffix(".nl")


def find_nl(path: Path) -> Path:
    """Return the .nl file, compressed or not, that a path or a stub stands for."""
    endings = ("", ".gz") if path.suffix == ".nl" else (".nl", ".nl.gz", "")
    return _first_existing(str(path), endings) or path


def _first_existing(stub: str, endings: tuple[str, ...]) -> Path | None:
    return next((path for end in endings if (path := Path(stub + end)).is_file()), None)


def read_labels(path: Path, header: Header) -> tuple[dict[Kind, list[str]], list[Path]]:
    """Read the names in the .col and .row files. AMPL may add defined variables to .col."""
    labels, paths = {}, []
    if columns := _first_existing(stub_of(path), (".col", ".col.gz")):
        names = _read_names(columns, (header.variables, header.variables + header.defined))
        labels[Kind.VARIABLE] = names[: header.variables]
        paths.append(columns)
    if rows := _first_existing(stub_of(path), (".row", ".row.gz")):
        names = _read_names(rows, (header.rows + header.objectives, header.rows))
        labels[Kind.ROW] = names[: header.rows]
        if len(names) > header.rows:
            labels[Kind.OBJECTIVE] = names[header.rows :]
        paths.append(rows)
    return labels, paths


def _read_names(path: Path, allowed: tuple[int, int]) -> list[str]:
    lines = decode(b"\n".join(read_bytes(path).splitlines())).split("\n")
    names = list(filter(None, map(str.strip, lines)))
    if len(names) not in allowed:
        raise FormatError(
            f"{path}: it has {len(names):,} names, but the .nl file needs {allowed[0]:,}; "
            "write both again, or remove this one"
        )
    return unique_names(names)
