"""The file in which a sweep keeps its finished points: a line of JSON for each."""

import json
import math
import os
import time
from pathlib import Path
from typing import IO, Any

from ipresolve.runtime.errors import FormatError
from ipresolve.studies.sweeps import digests
from ipresolve.studies.sweeps.task import INFEASIBLE, OPTIMAL, Row, Task

_FORMAT, _VERSION = "ipresolve sweep", 1
_SYNC_SECONDS = 1.0
_DIFFERENCES = {
    "inputs": "other inputs",
    "points": "other values of the inputs",
    "outputs": "other outputs",
    "model": "another model, or one whose fixed values, parameters or bounds have changed",
    "formulas": "another model, or one whose formulas have changed",
}


class Checkpoint:
    """Raises FormatError for a file that is none, or is another sweep's, and leaves that alone."""

    def __init__(self, path: Path, task: Task, inputs: list[str], outputs: list[str]) -> None:
        self._path, self._task, self._synced = path, task, time.monotonic()
        self._header = {"format": _FORMAT, "version": _VERSION, "inputs": inputs}
        self._header |= {"outputs": outputs, "points": digests.of_points(task)}
        self._header |= {"model": digests.of_model(task), "formulas": digests.of_formulas(task)}
        self._settings = digests.of_settings(task)
        self.rows: dict[int, Row] = {}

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

    def keep(self, point: int, row: Row) -> None:
        outputs = [own if math.isfinite(own) else str(own) for own in row.outputs]
        given = {"point": point, "inputs": self._task.points[point].tolist()}
        given |= {} if row.status in (OPTIMAL, INFEASIBLE) else {"settings": self._settings}
        self._write(given | row._replace(outputs=outputs)._asdict())  # type: ignore[arg-type]

    def _write(self, record: dict[str, Any]) -> None:
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _read(self, data: bytes) -> None:
        """A last line without an end is one that a kill has cut short."""
        *lines, torn = data.split(b"\n")
        if not lines and json.dumps(self._header).encode().startswith(torn):
            self._file.truncate(0)
            return self._write(self._header)
        self._check(_parsed(lines[0]) if lines else {})
        for number, line in enumerate(lines[1:], start=2):
            try:
                record = _parsed(line)
                row = Row(*(record[name] for name in Row._fields))
                outputs = [float(own) for own in row.outputs]
                if record["inputs"] != self._task.points[record["point"]].tolist():
                    raise KeyError
                # A failure under other settings is no answer.
                if record.get("settings", self._settings) == self._settings:
                    self.rows[record["point"]] = row._replace(outputs=outputs)
            except (LookupError, TypeError, ValueError):
                cure = "delete that line, and its point is solved again"
                raise FormatError(f"{self._path}, line {number}: it is damaged; {cure}") from None
        self._file.truncate(len(data) - len(torn))

    def _check(self, header: dict[str, Any]) -> None:
        cure = "choose another path, or delete it"
        if header.get("format") != _FORMAT:
            raise FormatError(f"{self._path} is not the checkpoint of a sweep; {cure}")
        if header.get("version") != _VERSION:
            version = header.get("version")
            raise FormatError(f"{self._path} has format version {version}; upgrade ipresolve")
        header = {"formulas": self._header["formulas"]} | header  # Some files lack it.
        for key, difference in _DIFFERENCES.items():
            if header.get(key) != self._header[key]:
                raise FormatError(f"{self._path} is the checkpoint of {difference}; {cure}")


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}
