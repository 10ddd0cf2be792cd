"""Finding a name among a table's headers."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from pcpyomo.errors import InputError

_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\})$")


def _bare(header: str) -> str:
    return _UNIT.sub("", header.strip())


def _folded(text: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text)).casefold()


def _first(headers: Sequence[str], what: str, *tests: Callable[[str], bool]) -> int | None:
    """The only header that passes the earliest test that any passes."""
    for test in tests:
        found = [index for index, header in enumerate(headers) if test(header)]
        if len(found) > 1:
            listed = " and ".join(f"{index + 1} ({headers[index]!r})" for index in found)
            raise InputError(f"Columns {listed} could each be {what}. Rename or remove all but one.")
        if found:
            return found[0]
    return None


def match_column(headers: Sequence[str], name: str) -> int | None:
    """The column called `name`: exactly, or else apart from case, spaces and a unit in brackets."""
    # Only headers lose their brackets: those in a name, as in u[1], are part of it.
    folded = _folded(name) or name
    return _first(
        headers,
        repr(name),
        lambda header: header == name,
        lambda header: name in (header.strip(), _bare(header)),
        lambda header: _folded(header) == folded,
        lambda header: _folded(_bare(header)) == folded,
    )


def time_column(headers: Sequence[str], names: Sequence[str]) -> int | None:
    """The column of times. A column that bears one of `names`, such as a control T, is never it."""
    free = ["" if _bare(header) in names or header in names else header for header in headers]
    return _first(
        free,
        "the time",
        lambda header: header.strip() == "t",
        lambda header: _bare(header) == "t" or _folded(_bare(header)) == "time",
        lambda header: _bare(header) == "T",  # last, since beside a time it is a temperature
    )
