"""Numbers as they are spelled, with either decimal mark and with or without thousands marks."""

import re

_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"


def _spelling(mark: str, groups: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{groups}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}")


_SPELLINGS = {".": _spelling(".", ", '"), ",": _spelling(",", ". '")}


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can explain it: none for text, two for 1,234."""
    text = cell.translate(_SIGNS).removeprefix("'")
    values = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            plain = text.replace(match["group"], "") if match["group"] else text
            values[mark] = float(plain.replace(",", ".").lower().replace("d", "e"))
    return values


def is_grouped(cell: str, mark: str) -> bool:
    """Whether the cell holds the other mark, which under the decimal `mark` can only group thousands."""
    return ("," if mark == "." else ".") in cell
