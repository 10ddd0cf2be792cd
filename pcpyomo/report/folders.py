"""A result as the files of a folder, and back. Format 1 is described in docs/files.md."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcpyomo import __version__
from pcpyomo.arrays import Array
from pcpyomo.chaos.basis import Basis
from pcpyomo.errors import InputError
from pcpyomo.files.writing import PathLike, check_writable, json_bytes, table_bytes, write_folder
from pcpyomo.problem.profiles import staircase
from pcpyomo.report.expansion import Expansion
from pcpyomo.report.results import Assessment, Solution, control_table
from pcpyomo.simulation.verdict import Check

FORMAT = 1
SUMMARY, RECORD = "summary.json", "study.json"
_OWNED = ("control.csv", "references.csv", "samples.csv", "sobol.csv", "sobol.png", "start.npz")
_RESULT = ("cost", "parts", "epsilon", "design", "horizon", "settings")
_SOLVER = ("engine", "solver", "status", "iterations", "seconds")


def save(folder: PathLike, files: Mapping[str, bytes]) -> None:
    check_writable(folder)
    if Path(folder, RECORD).expanduser().exists():
        raise InputError(f"{folder} holds a study, which a single result would hide. Choose another folder.")
    write_folder(folder, files, _OWNED, SUMMARY)


@cache
def _versions() -> dict[str, str]:
    others = {name: version(name) for name in ("pyomo", "casadi", "numpy", "scipy", "pandas")}
    return {"pcpyomo": __version__, "python": platform.python_version(), **others}


def _table(columns: list[tuple[str, Any]]) -> bytes:
    """From pairs, since a user's name may repeat one of ours."""
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns)))
    return table_bytes(frame.set_axis([name for name, _ in columns], axis=1))


def _long(axes: list[tuple[str, Any]], values: list[tuple[str, Any]]) -> bytes:
    """A row for each combination of the axes' labels, from arrays that broadcast to them."""
    shape = tuple(len(labels) for _, labels in axes)
    labels = [
        (name, np.asarray(given)[index.ravel()]) for (name, given), index in zip(axes, np.indices(shape))
    ]
    return _table([*labels, *((name, np.broadcast_to(array, shape).ravel()) for name, array in values)])


def _tables(states: Expansion) -> dict[str, bytes]:
    times, names = ("t", states.times), ("state", states.names)
    moments = dict(
        zip(("mean", "std", "low", "high"), (states._terms[0], states.std.to_numpy(), *states._central()))
    )
    by_state = [
        (f"{name}_{kind}", x[:, k]) for k, name in enumerate(states.names) for kind, x in moments.items()
    ]
    headers = [
        f"{name}_degree" if name in ("t", "state", "index", "value") else name for name in states.parameters
    ]
    terms = [*zip(headers, states._basis.degrees.T), ("value", states._terms.transpose(1, 2, 0))]
    files = {
        "moments.csv": _table([times, *by_state]),
        "coefficients.csv": _long([times, names, ("index", range(len(states._terms)))], terms),
    }
    if states._references:
        files["references.csv"] = _table([times, *states._references.items()])
    if states._samples is not None:
        runs = list(zip(states.names, states._samples.transpose(2, 0, 1)))
        files["samples.csv"] = _long([times, ("run", range(states._samples.shape[1]))], runs)
    if len(states.parameters) > 1:
        indices = [
            (kind, np.stack([states.sobol(name, total=kind == "total") for name in states.names], axis=1))
            for kind in ("first", "total")
        ]
        files["sobol.csv"] = _long([times, names, ("parameter", states.parameters)], indices)
    return files


def expansion_files(states: Expansion, result: Assessment | None = None) -> dict[str, bytes]:
    from pcpyomo.report import plots

    summary = {
        "format": FORMAT,
        **(result_head(result) if result else {"kind": "expansion"}),
        "trusted": states.check and states.check.trusted,
        "check": states.check and asdict(states.check),
        "states": states.names,
        "references": list(states._references),
        "simulations": states.simulations,
        "stopped": states.stopped,
        "sampled": states._samples is not None,
        "versions": _versions(),
    }
    files = _tables(states) | {SUMMARY: json_bytes(summary)}
    files["basis.json"] = json_bytes(states._basis.to_dict(), indent=None)
    files["plot.png"] = plots.png(lambda figure: plots.draw_result(figure, states, result))
    if "sobol.csv" in files:
        files["sobol.png"] = plots.png(lambda figure: plots.draw_sobol(figure, states))
    return files


def result_head(result: Assessment) -> dict[str, Any]:
    """The leading entries of the summary."""
    head = {
        "kind": type(result).__name__.lower(),
        "cost": result.cost,
        "verified_cost": result.check and result.check.cost,
    }
    head |= {
        name: getattr(result, name) for name in (*_RESULT, *(_SOLVER if isinstance(result, Solution) else ()))
    }
    return head | {"controls": list(result.control), "hold": result.control.attrs.get("hold", "linear")}


def result_files(result: Assessment) -> dict[str, bytes]:
    times, values = result.control.index.to_numpy(), result.control.to_numpy(float)
    if result.control.attrs.get("hold") == "constant":
        times, values = staircase(times, values)
    control = _table([("t", times), *zip(result.control, values.T)])
    return expansion_files(result.states, result) | {"control.csv": control}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong with our own files as damage."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path} is incomplete or damaged ({type(error).__name__}: {error}). Restore it, or compute it again."
        ) from None


def read_record(file: Path) -> dict[str, Any]:
    """A summary or a study's record, of a format that this release knows."""
    with reading(file):
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        if record["format"] != FORMAT:
            raise InputError(
                f"{file} has format {record['format']!r}, and this pcpyomo reads {FORMAT}. Upgrade pcpyomo."
            )
        return dict(record)


def _numbers(file: Path, columns: slice = slice(None)) -> Array:
    with reading(file):
        values = (
            pd.read_csv(file, dtype=object).iloc[:, columns].to_numpy().astype(float)
        )  # Python reads exactly
        # A file cut off within its last number would otherwise pass.
        if np.isnan(values).any() or not file.read_bytes().endswith(b"\n"):
            raise ValueError("a cell is empty or cut short")
        return np.asarray(values)


def read_control(folder: Path, summary: Mapping[str, Any]) -> pd.DataFrame:
    table = _numbers(folder / "control.csv")
    if summary["hold"] == "constant":
        table = np.vstack([table[::2], table[-1:]])
    return control_table(table[:, 0], table[:, 1:], summary["controls"], summary["hold"])


def read_result(folder: Path) -> Any:
    summary = read_record(folder / SUMMARY)
    with reading(folder):
        basis, names = Basis.from_dict(json.loads((folder / "basis.json").read_bytes())), summary["states"]
        moments = _numbers(folder / "moments.csv")
        times = moments[:, 0].copy()
        terms = _numbers(folder / "coefficients.csv", slice(-1, None)).reshape(
            len(times), len(names), basis.size
        )
        check = summary["check"] and Check.from_dict(summary["check"])
        states = Expansion(
            basis, times, names, terms.transpose(2, 0, 1), summary["simulations"], summary["stopped"], check
        )
        states._band = np.stack([moments[:, 3::4], moments[:, 4::4]])
        if summary["references"]:
            states._references = dict(
                zip(summary["references"], _numbers(folder / "references.csv")[:, 1:].T)
            )
        if summary["sampled"]:
            states._samples = _numbers(folder / "samples.csv")[:, 2:].reshape(len(times), -1, len(names))
        if summary["kind"] == "expansion":
            return states
        kind, extra = (Solution, _SOLVER) if summary["kind"] == "solution" else (Assessment, ())
        return kind(
            control=read_control(folder, summary),
            states=states,
            **{name: summary[name] for name in (*_RESULT, *extra)},
        )
