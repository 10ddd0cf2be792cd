"""A study's folder: its record, its lock and its cases. And `load`, which reads any folder of ours."""

import io
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock, Timeout

from pcpyomo.errors import InputError
from pcpyomo.files.writing import (
    PathLike,
    check_writable,
    json_bytes,
    remove_partial,
    table_bytes,
    write_file,
)
from pcpyomo.formulation.plan import Iterate
from pcpyomo.report import folders
from pcpyomo.report.folders import RECORD
from pcpyomo.report.study import Case, Study
from pcpyomo.studies.fingerprint import differences

START = "start.npz"
_CASES = "epsilon=*"
_FIELDS = ("knots", "design", "horizon", "runs")


def load(folder: PathLike) -> Any:
    """Read a saved folder back: a `Solution`, an `Assessment`, an `Expansion` or a `Study`, whichever it holds."""
    path = Path(folder).expanduser()
    if (path / folders.SUMMARY).is_file():
        return folders.read_result(path)
    if not (path / RECORD).is_file():
        raise InputError(
            f"{folder} holds no finished result: it has no {folders.SUMMARY}. Give the folder that was saved."
        )
    record = folders.read_record(path / RECORD)
    with folders.reading(path):
        cases = {entry["name"]: Case(**entry) for entry in record["failed"]} | _finished(
            path, record["swept"]
        )
        return Study(list(cases.values()), record["swept"])


def _finished(folder: Path, swept: list[str]) -> dict[str, Case]:
    cases = {}
    for file in folder.resolve().glob(f"{_CASES}/{folders.SUMMARY}"):
        summary = folders.read_record(file)
        with folders.reading(file):
            doubts = summary["check"]["doubts"] if summary["check"] else ()
            cases[file.parent.name] = Case.solved(file.parent.name, swept, summary, doubts, file.parent)
    return cases


def start_bytes(iterate: Iterate) -> bytes:
    stream = io.BytesIO()
    arrays: dict[str, Any] = {name: getattr(iterate, name) for name in _FIELDS} | (iterate.duals or {})
    np.savez(stream, **arrays)
    return stream.getvalue()


def read_start(folder: Path) -> Iterate | None:
    """A case's primal and dual solution. It only saves time, so a lost one is no fault."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(folder / START) as saved:
        duals = {name: saved[name] for name in saved.files if name not in _FIELDS}
        return Iterate(saved["knots"], saved["design"], float(saved["horizon"]), saved["runs"], duals)
    return None


class Archive:
    """The cases so far. Without a folder they live in memory alone.

    `tried` lists the pairs of cases of which the first was solved again from the second.
    """

    def __init__(
        self, folder: Path | None, identity: Mapping[str, Any], swept: list[str], tried: Any = ()
    ) -> None:
        self.folder, self.swept, self._identity = folder, swept, identity
        self.cases = _finished(folder, swept) if folder else {}
        self.tried = {tuple(pair) for pair in tried}

    @property
    def study(self) -> Study:
        return Study(list(self.cases.values()), self.swept)

    def keep(self, case: Case, files: Mapping[str, bytes] | None) -> None:
        if self.folder and files:
            folders.save(self.folder / case.name, files)
        self.cases[case.name] = case
        self.record()

    def record(self) -> None:
        if self.folder:
            fields = ("name", "epsilon", "values", "reason")
            failed = [
                {name: getattr(case, name) for name in fields}
                for case in self.cases.values()
                if case.summary is None
            ]
            record = {"format": folders.FORMAT, "swept": self.swept, "identity": self._identity}
            write_file(
                self.folder / RECORD, json_bytes(record | {"failed": failed, "tried": sorted(self.tried)})
            )
            if self.cases:
                write_file(self.folder / "tradeoff.csv", table_bytes(self.study.table))


@contextmanager
def opened(
    out: PathLike | None, identity: Mapping[str, Any], swept: list[str], overwrite: bool
) -> Iterator[Archive]:
    """The archive in `out`, locked against other runs. The system frees the lock of a killed one."""
    if out is None:
        yield Archive(None, identity, swept)
        return
    check_writable(out)
    folder = Path(out).expanduser().resolve()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is using {out}. Wait for it to end, or choose another folder."
        ) from None
    with held:
        earlier = [*folder.glob(_CASES), *folder.glob("tradeoff.*"), *folder.glob(RECORD)]
        if (folder / folders.SUMMARY).exists():
            raise InputError(f"{out} holds a single result, not a study. Choose another folder.")
        tried = _earlier(folder, identity)["tried"] if earlier and not overwrite else ()
        # The record goes last, so that an interrupted clearing leaves no case of unknown origin.
        for entry in earlier if overwrite else ():
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        remove_partial(folder)
        archive = Archive(folder, identity, swept, tried)
        archive.record()
        yield archive


def _earlier(folder: Path, identity: Mapping[str, Any]) -> dict[str, Any]:
    remedy = "Choose another folder, or replace it with overwrite=True (--overwrite)."
    if not (folder / RECORD).is_file():
        raise InputError(
            f"{folder} holds a study's files but no {RECORD}, so their origin is unknown. {remedy}"
        )
    record = folders.read_record(folder / RECORD)
    with folders.reading(folder / RECORD):
        if changed := differences(record["identity"], identity):
            raise InputError(f"{folder} holds another study. What differs: {'; '.join(changed)}. {remedy}")
    return record
