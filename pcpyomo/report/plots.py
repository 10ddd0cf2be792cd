"""Figures. They are drawn without pyplot unless the user is to see them, so no display is needed."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from pcpyomo.errors import InputError
from pcpyomo.files.writing import PathLike, write_file
from pcpyomo.report.expansion import Expansion
from pcpyomo.report.results import Assessment

BLUE, ORANGE, GREY, RED = "#0b62a4", "#d95f02", "#6b6b6b", "#b2182b"
_MOST_LABELS = 12


def rendered(figure: Figure, kind: str = "png") -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=150)
    return stream.getvalue()


def png(draw: Callable[[Figure], None]) -> bytes:
    draw(figure := Figure())
    content = rendered(figure)
    figure.clear()  # its cycles would otherwise hold the image until a full collection
    return content


def deliver(path: PathLike | None, draw: Callable[[Figure], None]) -> Figure:
    if path is None:
        from matplotlib import pyplot

        draw(figure := pyplot.figure())
        return figure
    draw(figure := Figure())
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"A plot cannot be saved as {path}. End the name in .png, .pdf or .svg.")
    write_file(path, rendered(figure, kind))
    return figure


def _plain(name: str) -> str:
    return name.replace("$", r"\$")


def _panels(figure: Figure, labels: list[str], times: Any) -> list[Any]:
    """Panels over one time axis, in columns of at most five. Fixed margins halve the time to draw."""
    columns = math.ceil(len(labels) / 5)
    rows = math.ceil(len(labels) / columns)
    width, height = 6.8 * columns, 1.9 * rows + 1.2
    figure.set_size_inches(width, height)
    margins = {
        "left": 0.95 / width,
        "right": 1 - 0.2 / width,
        "bottom": 0.55 / height,
        "top": 1 - 0.7 / height,
    }
    grid = figure.add_gridspec(rows, columns, hspace=0.14, wspace=0.18, **margins)
    panels = [figure.add_subplot(grid[index % rows, index // rows]) for index in range(len(labels))]
    for index, (panel, label) in enumerate(zip(panels, labels)):
        lowest = index % rows == rows - 1 or index == len(labels) - 1
        panel.set(ylabel=_plain(label), xlabel="time" if lowest else None)
        if len(times) > 1:
            panel.set_xlim(times[0], times[-1])
        panel.tick_params(labelbottom=lowest)
        _style(panel)
    return panels


def _style(panel: Any) -> None:
    panel.grid(alpha=0.25, linewidth=0.6)
    panel.spines[["top", "right"]].set_visible(False)


def _heading(figure: Figure, panels: list[Any], title: str, colour: str = "black") -> None:
    entries = {label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels())}
    height = figure.get_figheight()
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=10, color=colour)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - 0.27 / height)}
    figure.legend(
        entries.values(), entries, ncols=min(len(entries), 5) or 1, frameon=False, fontsize=9, **place
    )


def _draw_control(panel: Any, course: Any, hold: str | None, **style: Any) -> None:
    panel.plot(
        course.index, course.to_numpy(), drawstyle="steps-post" if hold == "constant" else "default", **style
    )


def draw_result(figure: Figure, states: Expansion, result: Assessment | None = None) -> None:
    controls = list(result.control) if result else []
    panels, times = _panels(figure, [*states.names, *controls], states.times), states.times
    low, high = states._central()
    for index, (name, panel) in enumerate(zip(states.names, panels)):
        if states.parameters:
            band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "central 99%"}
            panel.fill_between(times, low[:, index], high[:, index], **band)
        if states._samples is not None:
            lines = panel.plot(times, states._samples[..., index], color=GREY, linewidth=0.5, alpha=0.6)
            lines[0].set_label("sampled runs" if states.parameters else "simulation")
        panel.plot(
            times,
            states._terms[0, :, index],
            color=BLUE,
            linewidth=1.8,
            label="mean" if states.parameters else "model",
        )
        if name in states._references:
            panel.plot(times, states._references[name], "--", color="black", linewidth=1.1, label="reference")
    title = ""
    if result:
        for name, panel in zip(controls, panels[len(states.names) :]):
            _draw_control(
                panel, result.control[name], result.control.attrs.get("hold"), color=ORANGE, linewidth=1.8
            )
        title = f"ε = {result.epsilon:g},  cost {result.cost:.6g}"
        if states.check and states.check.cost is not None:
            title += f",  by simulation {states.check.cost:.6g}"
    doubted = states.check is not None and not states.check.trusted
    _heading(figure, panels, title + "  NOT CONFIRMED by sampling" * doubted, RED if doubted else "black")


def draw_sobol(figure: Figure, states: Expansion) -> None:
    panels = _panels(figure, [f"share of {name}" for name in states.names], states.times)
    for name, panel in zip(states.names, panels):
        first, total = states.sobol(name), states.sobol(name, total=True)
        for index, parameter in enumerate(states.parameters):
            panel.plot(states.times, first[parameter], color=f"C{index}", label=f" {_plain(parameter)}")
            panel.plot(states.times, total[parameter], "--", color=f"C{index}", linewidth=1)
        panel.set_ylim(-0.03, 1.03)
    _heading(figure, panels, "Sobol indices: first-order (solid) and total (dashed)")


def draw_tradeoff(figure: Figure, table: Any, swept: list[str], controls: dict[int, Any]) -> None:
    """`controls` holds those of the solved cases, by their row in the table."""
    names = list(next(iter(controls.values()), []))
    figure.set_size_inches(10.5, max(4.2, 1.8 * len(names)))
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(max(1, len(names)), 2 if names else 1)
    curve, solved = figure.add_subplot(grid[:, 0]), table.loc[list(controls)]
    panels = [figure.add_subplot(grid[row, 1], ylabel=_plain(name)) for row, name in enumerate(names)]
    shades: dict[str, Any] = {"cmap": colormaps["viridis"], "vmin": 0, "vmax": 1}
    for index, (values, group) in enumerate(solved.groupby(swept) if swept else [((), solved)]):
        label = ", ".join(f"{_plain(name)} = {value:g}" for name, value in zip(swept, values))
        dashes = ("-", "--", ":", "-.")[index % 4]
        curve.plot(
            group["variance"],
            group["expected"],
            dashes,
            color=f"C{index}" if swept else GREY,
            label=f" {label}",
            zorder=1,
        )
        for _, row in group.iloc[
            np.unique(np.linspace(0, len(group) - 1, min(len(group), _MOST_LABELS)).astype(int))
        ].iterrows():
            place: dict[str, Any] = {
                "xytext": (3, 4),
                "textcoords": "offset points",
                "fontsize": 8,
                "rotation": 45,
            }
            curve.annotate(f"ε = {row['epsilon']:.3g}", (row["variance"], row["expected"]), **place)
        for position, epsilon in group["epsilon"].items():
            control = controls[position]
            for name, panel in zip(names, panels):
                style = {"color": shades["cmap"](epsilon), "linewidth": 1.2, "linestyle": dashes}
                _draw_control(panel, control[name], control.attrs.get("hold"), **style)
    dots = curve.scatter(solved["variance"], solved["expected"], c=solved["epsilon"], zorder=2, **shades)
    if len(doubtful := solved[solved["status"] != "solved"]):
        curve.scatter(
            doubtful["variance"], doubtful["expected"], s=110, marker="x", color=RED, label="not confirmed"
        )
    if (swept or len(doubtful)) and len(solved):
        curve.legend(
            *(part[-_MOST_LABELS:] for part in curve.get_legend_handles_labels()), frameon=False, fontsize=9
        )
    failed = len(table) - len(solved)
    curve.set(
        xlabel="variance, integrated over time",
        ylabel="expected cost",
        title=f"{failed} cases failed" * bool(failed),
    )
    curve.margins(0.16)
    for panel in panels[-1:]:
        panel.set_xlabel("time")
    for panel in (curve, *panels):
        _style(panel)
    figure.colorbar(dots, ax=panels or curve, label="ε")
