"""Finding the table in a file: its delimiter, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pcpyomo.errors import InputError
from pcpyomo.files.numerals import readings
from pcpyomo.files.writing import unescaped

# The comma comes late because it may be a decimal mark; a space stands for any run of white space.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEAD = 500  # the lines in which the header is looked for
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?')
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A|NV|##)|%|//)")  # but not a spreadsheet's #DIV/0!
_UNIT = re.compile(r"\[.*\]|\(.*\)|")
_RULE = re.compile(r"[-=:]{3,}|")
_TIME_UNITS = {
    "s",
    "sec",
    "second",
    "seconds",
    "ms",
    "us",
    "µs",
    "min",
    "minutes",
    "h",
    "hr",
    "hours",
    "d",
    "days",
}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    delimiter: str
    header: Row | None
    rows: list[Row]


def find_layout(lines: list[str], path: str, fits: Callable[[list[str]], bool]) -> Layout:
    """Split a file's lines. `fits` tells whether some cells are the header that is wanted."""
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE)
    if declared:
        lines = ["\n", *lines[1:]]
    delimiters = (declared[1],) if declared else _DELIMITERS
    heads = {delimiter: _split(lines[:_HEAD], delimiter, path) for delimiter in delimiters}
    delimiter, position = _by_names(heads, fits) or _by_numbers(heads, path)
    rows = _split(lines, delimiter, path)
    if rows:
        _check_closed(lines, rows[-1], delimiter, path)
    if position is None:
        return Layout(delimiter, None, _body(rows))
    return Layout(delimiter, Row(rows[position].line, _titles(rows[position])), _body(rows[position + 1 :]))


def _split(lines: Sequence[str], delimiter: str, path: str) -> list[Row]:
    """The rows that are not blank."""
    if delimiter == " ":
        words = (_WORD.findall(re.sub(r"^\s*[#%]+\s+", "#", line)) for line in lines)
        return [Row(i + 1, [word.strip('"') for word in row]) for i, row in enumerate(words) if row]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: {error}. Check its quotes, or save it again as CSV."
        ) from None
    return rows


def _check_closed(lines: list[str], last: Row, delimiter: str, path: str) -> None:
    # An open quote swallows every later row, which would silently shorten the table.
    if delimiter != " " and any("\n" in cell for cell in last.cells):
        try:
            list(csv.reader(lines[last.line - 1 :], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            raise InputError(
                f"{path}, line {last.line}, column {len(last.cells)}: a quote is never closed. Close or remove it."
            ) from None


def _titles(row: Row) -> list[str]:
    first, *others = row.cells
    return [unescaped(cell) for cell in (re.sub(r"^[#%]+\s*(?=\S)", "", first), *others)]


def _numeric(row: Row) -> tuple[int, ...]:
    return tuple(index for index, cell in enumerate(row.cells) if readings(cell))


def _is_units(row: Row) -> bool:
    if all(_UNIT.fullmatch(cell) or _RULE.fullmatch(cell) for cell in row.cells):
        return True
    return len(row.cells) > 1 and bool(_TIME_UNITS.intersection(row.cells)) and not _numeric(row)


def _is_comment(row: Row) -> bool:
    # "#3" may be a label in an extra column, so a row that also holds numbers needs the space.
    first = row.cells[0]
    return bool(_COMMENT.match(first)) and (" " in first or not _numeric(row))


def _body(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not _is_comment(row)]
    return rows[1:] if rows and _is_units(rows[0]) else rows


def _by_names(heads: dict[str, list[Row]], fits: Callable[[list[str]], bool]) -> tuple[str, int] | None:
    """The row with the wanted names, preferring one that numbers follow, since a title may hold them too."""
    fallback = None
    for delimiter, rows in heads.items():
        for position, row in enumerate(rows):
            if _numeric(row) or not fits(_titles(row)):
                continue
            after = _body(rows[position + 1 :])[:1]
            if after and _numeric(after[0]):
                if delimiter != " " or len(after[0].cells) == len(row.cells):
                    return delimiter, position
            elif delimiter != " ":
                fallback = fallback or (delimiter, position)
    return fallback


def _by_numbers(heads: dict[str, list[Row]], path: str) -> tuple[str, int | None]:
    """The row above the block of numbers, if there is one."""
    found = {delimiter: _block(rows) for delimiter, rows in heads.items()}
    single = next(iter(heads))
    for delimiter, (width, position) in found.items():
        if width < 2:
            continue
        rows = heads[delimiter]
        body = _body(rows if position is None else rows[position + 1 :])
        joined = [delimiter.join(row.cells) for row in body]
        if delimiter != single and delimiter in ", " and all(map(readings, joined)):
            # The delimiter may as well be a decimal or thousands mark in a single column.
            if position is not None and len(rows[position].cells) == width:
                return delimiter, position
            if position is None and not any(
                len(row.cells) == 1 or _is_fraction(row.cells[-1]) for row in body
            ):
                raise InputError(
                    f"{path}, line {body[0].line}, column 1: {joined[0]!r} may be one number or two. "
                    "Add a header line that names each column."
                )
            break
        return delimiter, position
    if found[single][0] == 0:
        raise InputError(
            f"{path} holds no rows of numbers. Give a header line, then numbers "
            "separated by commas, semicolons or tabs."
        )
    return single, found[single][1]


def _is_fraction(digits: str) -> bool:
    return not digits.isdigit() or (len(digits) > 1 and digits[0] == "0")


def _block(rows: list[Row]) -> tuple[int, int | None]:
    """The width of the usual row of numbers, and the position of the row above those rows."""
    patterns = [() if _is_comment(row) else _numeric(row) for row in rows]
    counts = Counter(pattern for pattern in reversed(patterns) if pattern)
    if not counts:
        return 0, None
    usual = counts.most_common(1)[0][0]
    start = patterns.index(usual)
    above = start - 1
    while above >= 0 and (_is_units(rows[above]) or _is_broken(rows[above], usual)):
        above -= 1
    return len(rows[start].cells), above if above >= 0 else None


def _is_broken(row: Row, usual: tuple[int, ...]) -> bool:
    """Whether a row above the first good one is data too, which must be reported and not passed over."""
    cells = [row.cells[index] if index < len(row.cells) else "" for index in usual]
    if not cells[0] and cells[1:] == [str(index) for index in range(len(cells) - 1)]:
        return False  # pandas' header for an unnamed index and unnamed columns
    first = next((cell for cell in cells if cell), "")
    return bool(re.fullmatch(r"[-+.,]?\d\S*|[-+]?(nan|inf)|n/?a|null|#\S+[!?]|#N/A|-", first, re.IGNORECASE))
