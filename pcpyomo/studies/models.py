"""Model files: the bundled ones, and the user's own."""

import ast
import runpy
import sys
import traceback
from pathlib import Path
from types import SimpleNamespace

from pcpyomo.errors import InputError
from pcpyomo.files.writing import PathLike


def bundled() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {file.stem: file for file in sorted(folder.glob("[!_]*.py"))}


def headline(file: Path) -> str:
    """The first line of a model's docstring, read without running it."""
    return (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]


def load_model(model: PathLike) -> SimpleNamespace:
    """Run a bundled model, by name, or a Python file. Return its names.

    They include `problem`, and `chaos`, `mesh` and `epsilon`, with the defaults where the file has none.
    """
    from pcpyomo.problem import Problem

    file = bundled().get(model) if isinstance(model, str) else None
    file = file or Path(model).expanduser()
    if not file.is_file():
        raise InputError(
            f"There is no model {str(model)!r}. Give a Python file, or one of: {', '.join(bundled())}."
        )
    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)  # as when it is run as a script, it may import its neighbours
    try:
        names = runpy.run_path(str(file), run_name="pcpyomo_model")
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        place = f"{file}, line {lines[-1]}" if lines else str(file)
        raise InputError(f"{place}: {_explained(error)}") from error
    finally:
        sys.path.remove(folder)
    if not isinstance(names.get("problem"), Problem):
        raise InputError(
            f"{file} defines no `problem`. Add problem = pc.Problem(...), or pc.from_pyomo(...)."
        )
    public = {name: value for name, value in names.items() if not name.startswith("_")}
    return SimpleNamespace(**{"chaos": None, "mesh": None, "epsilon": 1.0, **public})


def _explained(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    words = f"{type(error).__name__}: {' '.join(str(error).split())}"
    if "Implicit conversion of Pyomo" in words or "ufunc" in words:
        return f"{words} On symbols, use the functions of pyomo.environ, not those of math or NumPy."
    return words
