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
from pcpyomo.report.results import Assessment, Solution
from pcpyomo.simulation.verdict import Check

FORMAT = 1
SUMMARY = "summary.json"
_OWNED = ("control.csv", "references.csv", "samples.csv", "sobol.csv", "sobol.png", "start.npz")
_RESULT = ("cost", "parts", "epsilon", "design", "horizon", "settings")
_SOLVER = ("engine", "solver", "status", "iterations", "seconds")


def save(folder: PathLike, files: Mapping[str, bytes]) -> None:
    check_writable(folder)
    write_folder(folder, files, _OWNED, SUMMARY)


@cache
def _versions() -> dict[str, str]:
    others = {name: version(name) for name in ("pyomo", "casadi", "numpy", "scipy", "pandas")}
    return {"pcpyomo": __version__, "python": platform.python_version(), **others}


def _table(columns: list[tuple[str, Any]]) -> bytes:
    """From pairs, since a user's name may repeat one of ours."""
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns)))
    return table_bytes(frame.set_axis([name for name, _ in columns], axis=1))


def expansion_files(
    states: Expansion, result: Assessment | None = None, head: Any = None
) -> dict[str, bytes]:
    from pcpyomo.report import plots

    times, names, check = states.times, states.names, states.check
    moments = dict(
        zip(("mean", "std", "low", "high"), (states._terms[0], states.std.to_numpy(), *states._central()))
    )
    time, state, term = np.indices((len(times), len(names), len(states._terms))).reshape(3, -1)
    taken = ("t", "state", "index", "value")
    degrees = [
        (f"{n}_degree" if n in taken else n, d[term])
        for n, d in zip(states.parameters, states._basis.degrees.T)
    ]
    summary = {"format": FORMAT, "kind": "expansion", **(head or {})}
    summary |= {"trusted": check and check.trusted, "check": check and asdict(check), "states": names}
    summary |= {
        "references": list(states._references),
        "simulations": states.simulations,
        "stopped": states.stopped,
    }
    files = {
        "moments.csv": _table([("t", times), *((f"{n}_{m}", v[:, k]) for k, n in enumerate(names) for m, v in moments.items())]),
        "coefficients.csv": _table(
            [("t", times[time]), ("state", np.array(names)[state]), ("index", term), *degrees, ("value", states._terms[term, time, state])]
        ),
        "basis.json": json_bytes(states._basis.to_dict(), indent=None),
        "plot.png": plots.png(lambda figure: plots.draw_result(figure, states, result)),
        SUMMARY: json_bytes(summary | {"sampled": states._samples is not None, "versions": _versions()}),
    }  # fmt: skip
    if states._references:
        files["references.csv"] = _table([("t", times), *states._references.items()])
    if states._samples is not None:
        time, run = np.indices(states._samples.shape[:2]).reshape(2, -1)
        files["samples.csv"] = _table(
            [("t", times[time]), ("run", run), *zip(names, states._samples[time, run].T)]
        )
    if len(states.parameters) > 1:
        time, state, parameter = np.indices((len(times), len(names), len(states.parameters))).reshape(3, -1)
        labels = [
            ("t", times[time]),
            ("state", np.array(names)[state]),
            ("parameter", np.array(states.parameters)[parameter]),
        ]
        first, total = (
            np.stack([states.sobol(name, total) for name in names], axis=1).ravel() for total in (False, True)
        )
        files["sobol.csv"] = _table([*labels, ("first", first), ("total", total)])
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
    head, times, values = result_head(result), result.control.index.to_numpy(), result.control.to_numpy(float)
    if head["hold"] == "constant":
        times, values = staircase(times, values)
    control = _table([("t", times), *zip(result.control, values.T)])
    return expansion_files(result.states, result, head) | {"control.csv": control}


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
    control = pd.DataFrame(table[:, 1:], pd.Index(table[:, 0], name="t"), summary["controls"])
    control.attrs["hold"] = summary["hold"]
    return control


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
