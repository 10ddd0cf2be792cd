"""What the scripts share: the drivetrain, and an independent simulation of it."""

from math import pi
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import pcpyomo as pc

RESULTS = Path(__file__).parents[1]
MODEL = pc.load_model("drivetrain")
ANGLES, TIMES = np.linspace(pi / 4, 3 * pi / 4, 500), np.linspace(0, 10, 1001)
STEPS = {1: 0.5, 2: 1.0}  # the torque of each scenario
LABELS = {"theta": "angle θ", "speed": "speed dθ/dt"}


def sampled(torque: Any, angles: Any = ANGLES) -> dict[str, Any]:
    """Each state [time, rest angle] under a torque that is a number or a Series, by SciPy alone."""

    def length(angle: Any) -> Any:
        return np.sqrt(3.25 - 3 * np.cos(angle))

    def rates(t: float, state: Any) -> Any:
        theta, speed = np.split(state, 2)
        lever = 1.5 * np.sin(theta) / length(theta)
        push = torque if np.isscalar(torque) else np.interp(t, torque.index, torque)
        return np.r_[speed, push - lever * (length(theta) - length(angles)) - 0.5 * lever**2 * speed]

    runs = solve_ivp(rates, (0, 10), np.r_[angles, 0 * angles], "DOP853", TIMES, rtol=1e-10, atol=1e-10).y
    return dict(zip(LABELS, np.split(runs.T, 2, axis=1)))


def expanded(scenario: int, chaos: Any) -> Any:
    return pc.propagate(MODEL.problem, STEPS[scenario], chaos=chaos, times=TIMES, verify=False)


def surface_error(states: Any, truth: dict[str, Any]) -> float:
    """The paper's measure: the squared error of θ, integrated over time and over ω from -1 to 1."""
    return 20 * float(((states.evaluate({"rest_angle": ANGLES})["theta"] - truth["theta"]) ** 2).mean())


def panels(rows: int, columns: int, **settings: Any) -> tuple[Figure, Any]:
    figure = Figure((4.2 * columns + 0.6, 2.7 * rows + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **settings)


def draw_surfaces(name: str, surfaces: dict[str, dict[str, Any]]) -> None:
    """A column for each surface, and a row for each state, all on the colour scale of the first."""
    figure, axes = panels(2, len(surfaces), sharex=True, sharey=True)
    for row, state in zip(axes, LABELS):
        first = next(iter(surfaces.values()))[state]
        style = {"extent": (0, 10, ANGLES[0], ANGLES[-1]), "vmin": first.min(), "vmax": first.max()}
        for panel, (title, surface) in zip(row, surfaces.items()):
            image = panel.imshow(surface[state].T, origin="lower", aspect="auto", **style)
            panel.set(title=title if state == "theta" else None, xlabel="time" if state == "speed" else None)
        row[0].set_ylabel("rest angle θ₀")
        figure.colorbar(image, ax=row, label=LABELS[state])
    save(figure, name)


def save(figure: Figure, name: str) -> None:
    figure.savefig(RESULTS / name, dpi=110)
