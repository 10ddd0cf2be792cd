"""Series and samples from CSV files, as people and spreadsheets save them."""

from collections.abc import Sequence

import numpy as np

from pcpyomo.arrays import Array
from pcpyomo.errors import InputError
from pcpyomo.files.columns import match_column, time_column
from pcpyomo.files.sheet import Sheet
from pcpyomo.files.writing import PathLike

__all__ = ["match_column", "read_samples", "read_series", "time_column"]

_SLACK = 1e-9
_INDEX = ("", "Unnamed: 0")  # what pandas calls an index with no name
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "median", "std", "stdev", "count"}


def read_series(
    path: PathLike, names: Sequence[str], *, strict: bool, cover: float | None
) -> tuple[Array, Array]:
    """Read times, and values [time, name]. A time given twice is a step. Units are never converted.

    Unless `strict`, the only column beside the time serves a single name.
    Unless `cover` is None, the times must span [0, cover].
    """
    sheet = Sheet(path, names, lambda cells: _holds(cells, names, timed=True))
    if sheet.header is None:
        raise sheet.header_fault(f"there is no header. Add a first line with the columns {['t', *names]}.")
    try:
        clock = time_column(sheet.headers, names)
    except InputError as error:
        raise sheet.header_fault(str(error)) from None
    if clock is None:
        clock = _index(sheet)
    if clock is None:
        raise sheet.header_fault(f"there is no time column, only {_listed(sheet)}. Call it 't' or 'time'.")
    table = sheet.numbers([clock, *_columns(sheet, names, strict, clock)])
    _check_times(sheet, clock, table[:, 0], cover)
    return table[:, 0].copy(), table[:, 1:].copy()


def read_samples(path: PathLike, name: str, *, strict: bool) -> Array:
    """Read the column called `name`. Unless `strict`, a file's only column serves, with or without header."""
    sheet = Sheet(path, [name], lambda cells: _holds(cells, [name], timed=False))
    (column,) = _columns(sheet, [name], strict, None)
    values = sheet.numbers([column])[:, 0]
    first, *others = (row.cells[column] for row in sheet.rows)
    if sheet.header is None and first == "0" and others and all("." in cell for cell in others):
        raise sheet.fault(
            sheet.rows[0], column, f"'0' may be a sample or pandas' header. Head the column with {name!r}."
        )
    # Nothing else tells a summary under the table from one more sample.
    for row in sheet.rows[-len(_SUMMARIES) :]:
        label = row.cells[sheet.columns[0]]
        if label.rstrip(":").casefold() in _SUMMARIES:
            raise sheet.fault(row, sheet.columns[0], f"the row {label!r} is not a sample. Remove it.")
    return values


def _holds(cells: list[str], names: Sequence[str], timed: bool) -> bool:
    try:
        if timed and time_column(cells, names) is None:
            return False
        return all(match_column(cells, name) is not None for name in names)
    except InputError:
        return True  # ambiguous, which is reported once the header's line is settled


def _index(sheet: Sheet) -> int | None:
    first = sheet.columns[0]
    return first if sheet.header and len(sheet.columns) > 1 and sheet.headers[first] in _INDEX else None


def _listed(sheet: Sheet) -> str:
    return ", ".join(repr(sheet.headers[column]) for column in sheet.columns)


def _columns(sheet: Sheet, names: Sequence[str], strict: bool, clock: int | None) -> list[int]:
    headers = ["" if column == clock else header for column, header in enumerate(sheet.headers)]
    others = [column for column in sheet.columns if column not in (clock, _index(sheet))]
    columns: list[int] = []
    for name in names:
        try:
            column = match_column(headers, name)
        except InputError as error:
            raise sheet.header_fault(str(error)) from None
        if column is None and not strict and len(names) == len(others) == 1:
            column = others[0]
        if column is None:
            found = f"only {_listed(sheet)}" if sheet.header else "nor any header"
            raise sheet.header_fault(f"there is no column {name!r}, {found}. Add it, or give one that name.")
        if column in columns:
            raise sheet.header_fault(
                f"column {column + 1} ({headers[column]!r}) could be {names[columns.index(column)]!r} "
                f"or {name!r}. Give each its own column, named exactly."
            )
        columns.append(column)
    return columns


def _check_times(sheet: Sheet, clock: int, times: Array, cover: float | None) -> None:
    if len(backwards := np.flatnonzero(np.diff(times) < 0)):
        i = int(backwards[0])
        raise sheet.fault(
            sheet.rows[i + 1],
            clock,
            f"time runs backwards, from {times[i]:.12g} to {times[i + 1]:.12g}. Sort the rows by time.",
        )
    if cover is None:
        return
    late, early = times[0] > _SLACK * cover, times[-1] < cover * (1 - _SLACK)
    if late or early:
        raise sheet.fault(
            sheet.rows[0 if late else -1],
            clock,
            f"time runs from {times[0]:.12g} to {times[-1]:.12g}, which does not cover the horizon. "
            f"Give rows from 0 to {cover:.12g}.",
        )
