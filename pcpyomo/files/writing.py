"""Writing files and folders whole, so that a failure never leaves half a result."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


def write_table(frame: "pd.DataFrame", path: PathLike) -> None:
    """Write a frame without its index as CSV. Its floats read back exactly."""
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_cell))
    safe.columns = [_cell(header) for header in frame.columns]
    with whole_file(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as stream:
        safe.to_csv(stream, index=False, lineterminator="\n")


def _cell(value: Any) -> Any:
    # A bare carriage return is written unquoted, and would start a new row with an unescaped cell.
    return escaped(value).replace("\r\n", "\n").replace("\r", "\n") if isinstance(value, str) else value


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path).expanduser()
    temporary = target.with_name(_hidden() + target.suffix)
    try:
        yield temporary
        _flush(temporary)
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def whole_folder(path: PathLike, owned: Iterable[str], last: str) -> Iterator[Path]:
    """Yield a staging folder, whose files go into `path` if the block succeeds.

    Files named in `owned` that were not staged are removed from `path`; all others are kept.
    The file named `last` is there only while the folder is complete.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    # Staged on the target's own file system, and without making parents that a failure would leave behind.
    staging = _nearest(target) / _hidden()
    staging.mkdir()
    try:
        yield staging
        for file in staging.rglob("*"):
            if file.is_file():
                _flush(file)
        if not _renamed(staging, target):
            _merge(staging, target, owned, last)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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


def _flush(file: Path) -> None:
    # Otherwise a power cut could keep the rename and lose the contents.
    with open(file, "rb+") as stream:
        os.fsync(stream.fileno())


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
        if (target / name).is_dir() and (staging / name).is_file():
            raise IsADirectoryError(f"{target / name} is a folder, where a file must go. Move it away.")
    for name in (last, *(name for name in owned if name not in staged)):
        if not (target / name).is_dir():
            (target / name).unlink(missing_ok=True)
    for name in staged:
        if (staging / name).is_dir() and (target / name).is_dir():
            _merge(staging / name, target / name, (), last)
        else:
            os.replace(staging / name, target / name)
