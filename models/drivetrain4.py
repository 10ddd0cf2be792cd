"""The drivetrain with uncertain rest angle, stiffness, damping and inertia: 625 nodes."""

from math import pi

import pcpyomo as pc

problem = pc.Problem(horizon=10.0)
pc.load_model("drivetrain").start_up(
    problem,
    rest_angle=problem.uncertain("rest_angle", pc.Uniform(3 * pi / 8, 5 * pi / 8)),
    stiffness=problem.uncertain("stiffness", pc.Uniform(0.9, 1.1)),
    damping=problem.uncertain("damping", pc.Uniform(0.45, 0.55)),
    inertia=problem.uncertain("inertia", pc.Uniform(0.95, 1.05)),
)

epsilon = 0.4
chaos = pc.Chaos(degree=4, nodes=pc.Gauss(5))
