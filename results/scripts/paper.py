"""The published study: its error table, its surfaces, its bands, and its comparison of two controls."""

import warnings
from math import pi
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import (
    ANGLES,
    LABELS,
    MODEL,
    RESULTS,
    STEPS,
    TIMES,
    draw_surfaces,
    expanded,
    panels,
    sampled,
    save,
    surface_error,
)

import pcpyomo as pc


def error_table() -> None:
    table = pd.read_csv(Path(__file__).with_name("published_surface_error.csv"))
    truths = {scenario: sampled(step) for scenario, step in STEPS.items()}
    table["ours"] = [
        surface_error(
            expanded(row.scenario, pc.Chaos(row.degree, pc.Gauss(row.nodes), row.fit, row.dynamics)),
            truths[row.scenario],
        )
        for row in table.itertuples()
    ]
    table["within_3_percent"] = (table.ours / table.published - 1).abs() <= 0.03
    table.to_csv(RESULTS / "surface_error.csv", index=False, float_format="%.4g")
    print(f"{table.within_3_percent.sum()} of {len(table)} cells are within 3%")


def surfaces() -> None:
    states = expanded(1, pc.Chaos(20, pc.Gauss(21), dynamics="coupled"))
    chaos = states.evaluate({"rest_angle": ANGLES})
    draw_surfaces(
        "scenario1_surfaces.png",
        {"500 samples": sampled(STEPS[1]), "chaos: degree 20, 21 nodes, coupled": chaos},
    )


def _band(panel: Any, states: Any, state: str) -> None:
    low, high = (states.quantile(p)[state] for p in (0.005, 0.995))
    panel.fill_between(TIMES, low, high, alpha=0.25, linewidth=0, label="chaos: central 99%")
    panel.plot(TIMES, states.mean[state], label="chaos: mean")


def bands() -> None:
    (figure, axes), truth = panels(2, 2, sharex=True, sharey="row"), sampled(STEPS[2])
    for column, dynamics in zip(axes.T, ("decoupled", "coupled")):
        states = expanded(2, pc.Chaos(2, pc.Gauss(5), dynamics=dynamics))
        for panel, state in zip(column, LABELS):
            _band(panel, states, state)
            panel.plot(TIMES, truth[state].mean(axis=1), "k--", linewidth=1, label="500 samples: mean")
            edges = panel.plot(TIMES, np.quantile(truth[state], [0.005, 0.995], axis=1).T, "k:", linewidth=1)
            edges[0].set_label("500 samples: central 99%")
            panel.set_ylabel(LABELS[state])
        column[0].set_title(f"{dynamics}: degree 2, 5 nodes")
        column[1].set_xlabel("time")
    axes[0, 0].legend(frameon=False)
    save(figure, "scenario2_bands.png")


def start_up() -> None:
    solution = pc.solve(MODEL.problem, MODEL.epsilon, chaos=MODEL.chaos)
    solution.plot(RESULTS / "start_up.png")
    (figure, axes), rows = panels(3, 2, sharex=True, sharey="row"), []
    controls = {"computed torque": MODEL.computed_torque(), "robust control": solution.control.torque}
    for column, (name, torque) in zip(axes.T, controls.items()):
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", pc.AccuracyWarning
            )  # the table shows the very gap that it warns of
            fixed, found = (
                pc.assess(MODEL.problem, torque, epsilon=MODEL.epsilon, chaos=chaos, times=TIMES)
                for chaos in (MODEL.chaos, pc.Adaptive())
            )
        share, nominal = (sampled(torque)["theta"][-1] > 2 * pi).mean(), sampled(torque, np.array([pi / 2]))
        rows.append((name, fixed.cost, found.cost, found.check.cost, share))
        for panel, state, reference in zip(column, LABELS, (MODEL.reference_angle, MODEL.reference_speed)):
            _band(panel, found.states, state)
            panel.plot(TIMES, nominal[state], color="C2", label="nominal run")
            panel.plot(TIMES, list(map(reference, TIMES)), "k--", linewidth=1, label="reference")
            panel.set_ylabel(LABELS[state])
        column[0].set_title(
            f"{name}: {share:.0%} rotate\nK = {fixed.cost:.4g} at degree 7, {found.check.cost:.4g} by sampling"
        )
        column[2].plot(torque.index, torque, color="C1")
        column[2].set(xlabel="time", ylabel="torque")
    axes[0, 0].legend(frameon=False)
    save(figure, "computed_torque_and_robust.png")
    table = pd.DataFrame(rows, columns=["control", "degree_7", "adaptive", "sampled", "share_rotating"])
    table.to_csv(RESULTS / "start_up_costs.csv", index=False, float_format="%.6g")
