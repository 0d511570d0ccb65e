"""The file in which a sweep keeps its finished points: a line of JSON for each."""

import json
import math
import os
import time
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from ipresolve.formats.origin import Kind
from ipresolve.problem.status import Status
from ipresolve.runtime.errors import FormatError
from ipresolve.solving.cautions import Concern
from ipresolve.studies.sweeps import digests
from ipresolve.studies.sweeps.worker import ERROR_STATUS, STATUS_WORDS, PointResult, Study, word_for

_FORMAT, _VERSION = "ipresolve sweep", 2
_HEADER_PREFIX = json.dumps({"format": _FORMAT}).encode()[:-1]
_FINAL_STATUSES = word_for(Status.OPTIMAL), word_for(Status.INFEASIBLE)
_STORED_FIELDS = "status", "reason", "outputs", "iterations", "seconds"
_SYNC_SECONDS = 1.0
_DIFFERENCES = {
    "inputs": "other inputs",
    "points": "other values of the inputs",
    "outputs": "other outputs",
    "model": "another model, or one whose formulas, values or bounds have changed",
    "formulas": "another model, or one whose formulas have changed",
}


class Checkpoint:
    """An open checkpoint. A foreign or damaged file raises FormatError, and is left alone."""

    def __init__(self, path: Path, study: Study, inputs: list[str], outputs: list[str]) -> None:
        self._path, self._study, self._synced = path, study, time.monotonic()
        self._header = {"format": _FORMAT, "version": _VERSION, "inputs": inputs}
        self._header |= {"outputs": outputs, "points": digests.of_points(study)}
        self._header |= {"model": digests.of_model(study)}
        self._settings, self._is_version_1 = digests.of_settings(study), False
        self.rows: dict[int, PointResult] = {}

    def __enter__(self) -> "Checkpoint":
        self._file: IO[bytes] = self._path.open("a+b")
        try:
            self._file.seek(0)
            self._read(self._file.read())
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def keep(self, point: int, row: PointResult) -> None:
        outputs = [value if math.isfinite(value) else str(value) for value in row.outputs]
        record = {"point": point, "inputs": self._study.points[point].tolist()}
        record |= {} if row.status in _FINAL_STATUSES else {"settings": self._settings}
        record |= {name: getattr(row, name) for name in _STORED_FIELDS} | {"outputs": outputs}
        cautions = [concern.to_dict(self._study.origin) for concern in row.concerns]
        self._write(record | ({"cautions": cautions} if cautions else {}))

    def _write(self, record: dict[str, Any]) -> None:
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _read(self, data: bytes) -> None:
        """Load the finished points. Drop a last line without an end, which a kill has cut short."""
        *lines, torn = data.split(b"\n")
        if not lines and (torn.startswith(_HEADER_PREFIX) or _HEADER_PREFIX.startswith(torn)):
            self._file.truncate(0)
            return self._write(self._header)
        self._check_header(_parsed(lines[0]) if lines else {})
        for number, line in enumerate(lines[1:], start=2):
            try:
                self._load_point(_parsed(line))
            except (LookupError, TypeError, ValueError, OverflowError):
                cure = "delete that line, and its point is solved again"
                raise FormatError(f"{self._path}, line {number}: it is damaged; {cure}") from None
        self._file.truncate(len(data) - len(torn))

    def _load_point(self, record: dict[str, Any]) -> None:
        point, row = record["point"], PointResult(*(record[name] for name in _STORED_FIELDS))
        is_valid = _is_well_formed(row, len(self._study.symbolic.outputs)) and type(point) is int
        if not is_valid or point < 0 or record["inputs"] != self._study.points[point].tolist():
            raise ValueError
        # A failure under other settings is no answer. Version 1 doesn't know which solver crashed.
        is_stale = record.get("settings", self._settings) != self._settings
        if not (is_stale or (self._is_version_1 and row.status == ERROR_STATUS)):
            concerns = list(map(self._concern, record.get("cautions", ())))
            outputs = [float(value) for value in row.outputs]
            self.rows[point] = row._replace(outputs=outputs, concerns=concerns)

    def _concern(self, stored: dict[str, Any]) -> Concern:
        variables = [self._places[Kind.VARIABLE][name] for name in stored["variables"]]
        rows = [self._places[Kind.ROW][name] for name in stored["constraints"]]
        return Concern(str(stored["kind"]), str(stored["text"]), variables, rows)

    @cached_property
    def _places(self) -> dict[Kind, dict[str, int]]:
        labels = self._study.origin.labels
        return {kind: {name: place for place, name in enumerate(labels[kind])} for kind in labels}

    def _check_header(self, header: dict[str, Any]) -> None:
        cure, version = "choose another path, or delete it", header.get("version")
        if header.get("format") != _FORMAT:
            raise FormatError(f"{self._path}, line 1: it is not the checkpoint of a sweep; {cure}")
        if version not in (1, _VERSION):
            raise FormatError(f"{self._path} has format version {version}; upgrade ipresolve")
        if version == 1:
            self._settings, self._is_version_1 = digests.of_settings_v1(self._study), True
            self._header["model"] = digests.of_model_v1(self._study)
            if "formulas" in header:  # Some files lack it.
                self._header["formulas"] = digests.of_formulas_v1(self._study)
        for key, difference in _DIFFERENCES.items():
            if header.get(key) != self._header.get(key):
                raise FormatError(f"{self._path} is the checkpoint of {difference}; {cure}")


def _is_well_formed(row: PointResult, outputs: int) -> bool:
    kinds = (str,), (str,), (list,), (int,), (int, float)
    return (
        all(type(field) in kind for field, kind in zip(row, kinds, strict=False))
        and row.status in STATUS_WORDS
        and len(row.outputs) == outputs
        and all(type(x) in (int, float) or x in ("nan", "inf", "-inf") for x in row.outputs)
    )


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
