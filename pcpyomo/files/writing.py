"""Writing files and folders whole, so that a failure never leaves half a result."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pcpyomo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

# The quote itself is among them, so that escaping can always be undone.
_RISKY = ("=", "+", "-", "@", "'", "\t", "\r")


def escaped(name: str) -> str:
    """A name in a form that a spreadsheet shows as text and never runs as a formula."""
    return f"'{name}" if name.startswith(_RISKY) else name


def unescaped(text: str) -> str:
    """The name that `escaped` was given."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_RISKY) else text


def table_bytes(frame: "pd.DataFrame") -> bytes:
    """A frame without its index as CSV. Its floats read back exactly."""
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_cell))
    safe.columns = [_cell(header) for header in frame.columns]
    return str(safe.to_csv(index=False, lineterminator="\n")).encode()


def json_bytes(data: Any, indent: int | None = 2) -> bytes:
    """Strict JSON, in which NumPy's numbers are plain ones."""
    return (json.dumps(data, indent=indent, allow_nan=False, default=lambda x: x.tolist()) + "\n").encode()


def _cell(value: Any) -> Any:
    # A bare carriage return is written unquoted, and would start a new row with an unescaped cell.
    return escaped(value).replace("\r\n", "\n").replace("\r", "\n") if isinstance(value, str) else value


def write_file(path: PathLike, content: bytes) -> None:
    """Write a file whole, or leave what was there."""
    target = Path(path).expanduser()
    temporary = target.with_name(_hidden())
    try:
        _write(temporary, content)
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_folder(path: PathLike, files: Mapping[str, bytes], owned: Iterable[str], last: str) -> None:
    """Write all `files` into a folder, or none of them.

    Files named in `owned` that are not among them are removed; all others are kept.
    The file named `last` is there only while the folder is complete.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    # Staged on the target's own file system, and without making parents that a failure would leave behind.
    staging = _nearest(target) / _hidden()
    staging.mkdir()
    try:
        for name, content in files.items():
            _write(staging / name, content)
        if not _renamed(staging, target):
            _merge(staging, target, owned, last)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def remove_partial(folder: Path) -> None:
    """Remove what a killed writer left. The caller must be the folder's only writer."""
    for entry in folder.glob(".partial-*"):
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


def check_writable(folder: PathLike) -> None:
    """Refuse a folder that results could not be saved in, before the work of computing them."""
    try:
        target = Path(os.path.realpath(Path(folder).expanduser()))
        nearest = _nearest(target)
        if not nearest.is_dir():
            raise NotADirectoryError(0, f"{nearest} is a file, not a folder")
        probe = nearest / _hidden()
        try:
            (probe / target.relative_to(nearest)).mkdir(parents=True)
        finally:
            shutil.rmtree(probe, ignore_errors=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Results cannot be saved in {folder} ({reason}). Choose another folder.") from None


def _hidden() -> str:
    return f".partial-{uuid.uuid4().hex[:12]}"


def _nearest(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


def _write(file: Path, content: bytes) -> None:
    with open(file, "wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())  # otherwise a power cut could keep the rename and lose the contents


def _renamed(staging: Path, target: Path) -> bool:
    if target.exists():
        return False
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        staging.rename(target)
    except OSError:
        if not target.is_dir():
            raise
        return False  # another process made it meanwhile
    return True


def _merge(staging: Path, target: Path, owned: Iterable[str], last: str) -> None:
    staged = sorted((entry.name for entry in staging.iterdir()), key=lambda name: (name == last, name))
    for name in staged:
        if (target / name).is_dir():
            raise IsADirectoryError(f"{target / name} is a folder, where a file must go. Move it away.")
    for name in (last, *(name for name in owned if name not in staged)):
        if not (target / name).is_dir():
            (target / name).unlink(missing_ok=True)
    for name in staged:
        os.replace(staging / name, target / name)
