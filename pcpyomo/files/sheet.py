"""A table read from a file, which knows where each cell stood."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from pcpyomo.arrays import Array
from pcpyomo.errors import InputError
from pcpyomo.files.layout import Row, find_layout
from pcpyomo.files.numerals import is_grouped, readings
from pcpyomo.files.text import read_lines
from pcpyomo.files.writing import PathLike

_MARKS = {".": "point", ",": "comma"}


class Sheet:
    """The cells of a delimited text file. `fits` recognises the header that holds `names`."""

    def __init__(self, path: PathLike, names: Sequence[str], fits: Callable[[list[str]], bool]) -> None:
        self.path = str(path)
        self.delimiter, self.header, self.rows = find_layout(read_lines(path, names), self.path, fits)
        if not self.rows:
            raise InputError(f"{path} has a header but no rows of numbers. Add them below it.")
        self.headers = self.header.cells if self.header else [""] * len(self.rows[0].cells)
        width = len(self.headers)
        for row in self.rows:
            if any(row.cells[width:]):
                raise self.fault(
                    row,
                    width,
                    f"the row has more cells than the {width} of line {(self.header or self.rows[0]).line}. "
                    "Name every column; with decimal commas, separate the cells by semicolons.",
                )
            row.cells.extend([""] * (width - len(row.cells)))
        # Spreadsheets save the empty columns beside a table too.
        self.columns = [i for i in range(width) if self.headers[i] or any(row.cells[i] for row in self.rows)]

    def fault(self, row: Row, column: int, message: str) -> InputError:
        """An error about one cell."""
        title = f" ({self.headers[column]!r})" if any(self.headers[column : column + 1]) else ""
        return InputError(f"{self.path}, line {row.line}, column {column + 1}{title}: {message}")

    def header_fault(self, message: str) -> InputError:
        """An error about the header."""
        return InputError(f"{self.path}, line {(self.header or self.rows[0]).line}: {message}")

    def numbers(self, columns: Sequence[int]) -> Array:
        """The values in some columns, as an array [row, column]."""
        cells = [row.cells[column] for row in self.rows for column in columns]
        joined = "".join(cells)
        if self.delimiter != ";" and joined.isascii() and "_" not in joined:
            try:
                plain = np.array(list(map(float, cells))).reshape(-1, len(columns))
                if np.isfinite(plain).all():
                    return plain
            except ValueError:
                pass  # the careful route below reads it, or says where the fault is
        read = [[self._readings(row, column) for column in columns] for row in self.rows]
        mark = self._decimal_mark([values for row in read for values in row])
        return np.column_stack(
            [self._column(c, [row[i] for row in read], mark) for i, c in enumerate(columns)]
        )

    def _readings(self, row: Row, column: int) -> dict[str, float]:
        cell = row.cells[column]
        if not cell:
            raise self.fault(row, column, "the cell is empty. Fill it in, or remove the row.")
        values = readings(cell)
        if not values or not all(map(math.isfinite, values.values())):
            raise self.fault(
                row, column, f"{cell[:40]!r} is not a finite number. Give a plain number, or remove the row."
            )
        return values

    def _decimal_mark(self, used: list[dict[str, float]]) -> str | None:
        """The mark that most cells prove. Columns that are not used speak only if the used ones do not."""
        for values in (used, (readings(cell) for row in self.rows for cell in row.cells)):
            if votes := Counter(next(iter(value)) for value in values if len(value) == 1):
                return votes.most_common(1)[0][0]
        return "," if self.delimiter == ";" else None

    def _column(self, column: int, read: list[dict[str, float]], mark: str | None) -> list[float]:
        cells = [row.cells[column] for row in self.rows]
        # A lone 1,234 among decimal points may be a slip, unless the column groups thousands elsewhere.
        grouping = mark is not None and any(
            list(values) == [mark] and is_grouped(cell, mark) for cell, values in zip(cells, read)
        )
        for row, cell, values in zip(self.rows, cells, read):
            if mark is not None and mark not in values:
                raise self.fault(
                    row,
                    column,
                    f"{cell!r} does not have the decimal {_MARKS[mark]} of the other cells. "
                    "Use one decimal mark throughout.",
                )
            if len(set(values.values())) > 1 and (mark is None or (is_grouped(cell, mark) and not grouping)):
                low, high = sorted(values.values(), key=abs)
                raise self.fault(
                    row,
                    column,
                    f"{cell!r} may mean {low:g} or {high:g}. "
                    "Save the numbers without thousands marks, or with another number of decimals.",
                )
        return [values[mark or "."] for values in read]
