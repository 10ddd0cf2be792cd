"""The programs to beat: the start-up and the crane, hand-written in CasADi. They use nothing of pcpyomo."""

import itertools
from collections.abc import Callable, Sequence
from math import pi
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

TUNED = {"mumps_permuting_scaling": 0, "mumps_pivot_order": 6}


def uniform_chaos(ranges: Sequence[tuple[float, float]], degree: int, count: int) -> tuple[Any, Any]:
    """Tensor Gauss nodes [parameter, node], and the projection on orthonormal Legendre polynomials."""
    roots, weights = legendre.leggauss(count)
    single = legendre.legvander(roots, degree) * np.sqrt(2 * np.arange(degree + 1) + 1) * weights[:, None] / 2
    picks = np.array(list(itertools.product(range(count), repeat=len(ranges))))
    terms = [term for term in itertools.product(range(degree + 1), repeat=len(ranges)) if sum(term) <= degree]
    nodes = [low + (high - low) * (roots[pick] + 1) / 2 for (low, high), pick in zip(ranges, picks.T)]
    return np.array(nodes), np.array([single[picks, term].prod(axis=1) for term in terms])


class Transcription:
    """Three Radau points an interval, with each state as one matrix [node, point]."""

    def __init__(self, horizon: float, intervals: int, projection: Any) -> None:
        fractions, step = np.array(ca.collocation_points(3, "radau")), horizon / intervals
        slopes, _, weights = map(np.array, ca.collocation_coeff(fractions.tolist()))
        self.step, self.times = step, step * (np.arange(intervals)[:, None] + fractions).ravel()
        self.weights, self.projection = ca.DM(step * np.tile(weights.ravel(), intervals)), ca.DM(projection)
        derivative = np.zeros((3 * intervals + 1, 3 * intervals))
        for k in range(0, 3 * intervals, 3):
            derivative[k : k + 4, k : k + 3] = slopes
        self.derivative = ca.DM(sparse.csc_matrix(derivative))
        hats = np.maximum(0, 1 - np.abs(self.times / step - np.arange(intervals + 1)[:, None]))
        self.knots = ca.MX.sym("knots", 1, intervals + 1)
        self.control = self.knots @ ca.DM(sparse.csc_matrix(hats))
        self.unknowns, self.start, self.rows = [self.knots], [np.zeros(intervals + 1)], []

    def variable(self, guess: Any) -> Any:
        self.unknowns.append(ca.MX.sym("x", *guess.shape))
        self.start.append(guess.ravel("F"))
        return self.unknowns[-1]

    def spread(self, values: Any) -> Any:
        """A column by node, or a row by point, as a matrix [node, point]."""
        return ca.repmat(
            values, self.projection.shape[1] // values.shape[0], len(self.times) // values.shape[1]
        )

    def ode(self, state: Any, initial: Any, rate: Any) -> None:
        self.rows.append(ca.horzcat(ca.DM(initial), state) @ self.derivative - self.step * rate)

    def coefficients(self, state: Any, guess: Any) -> Any:
        """With many nodes, variables of their own keep the Hessian sparse, and are faster."""
        if state.shape[0] <= 30:
            return self.projection @ state
        terms = self.variable(self.projection.full() @ guess)
        self.rows.append(terms - self.projection @ state)
        return terms

    def integral(self, values: Any) -> Any:
        return ca.sum1(values) @ self.weights

    def solver(self, cost: Any, epsilon: Any, limit: float, tuned: bool) -> Callable[[float], float]:
        """A function from ε to the optimal cost, which starts from its last solution."""
        nlp = {"x": ca.veccat(*self.unknowns), "p": epsilon, "f": cost, "g": ca.veccat(*self.rows)}
        options = {"print_level": 0, "sb": "yes", **(TUNED if tuned else {})}
        ipopt = ca.nlpsol("peer", "ipopt", nlp, {"ipopt": options, "print_time": False})
        point = np.concatenate(self.start)
        bound = np.where(np.arange(len(point)) < self.knots.numel(), limit, np.inf)

        def solve(weight: float) -> float:
            found = ipopt(x0=point, p=weight, lbx=-bound, ubx=bound, lbg=0, ubg=0)
            assert ipopt.stats()["success"]
            point[:] = found["x"].nonzeros()
            return float(found["f"])

        return solve


def drivetrain(count: int, tuned: bool = True) -> Callable[[float], float]:
    (rest,), projection = uniform_chaos([(pi / 4, 3 * pi / 4)], 7, count)
    nlp, epsilon = Transcription(10, 40, projection), ca.MX.sym("epsilon")
    t = nlp.times
    references = np.where(t < 2, pi * t**2 / 8 + pi / 2, pi * t / 2), pi * np.minimum(t, 2) / 4
    guesses = [np.tile(reference, (count, 1)) for reference in references]
    theta, speed = states = [nlp.variable(guess) for guess in guesses]
    length = ca.sqrt(3.25 - 3 * ca.cos(theta))
    lever, slack = 1.5 * ca.sin(theta) / length, nlp.spread(ca.DM(np.sqrt(3.25 - 3 * np.cos(rest))))
    nlp.ode(theta, rest, speed)
    nlp.ode(speed, 0 * rest, nlp.spread(nlp.control) - lever * (length - slack + 0.5 * lever * speed))
    cost = epsilon * nlp.integral(nlp.control**2)
    for state, guess, reference in zip(states, guesses, references):
        terms = nlp.coefficients(state, guess)
        cost += epsilon * nlp.integral((terms[0, :] - ca.DM(reference).T) ** 2) + nlp.integral(
            terms[1:, :] ** 2
        )
    return nlp.solver(cost, epsilon, np.inf, tuned)


def crane(count: int, tuned: bool = True) -> Callable[[float], float]:
    """For ε = 1, with the force in kilonewtons."""
    (masses, lengths), projection = uniform_chaos([(400, 600), (4, 6)], 4, count)
    nlp = Transcription(8, 30, projection)
    position, velocity, angle, swing = (
        nlp.variable(np.zeros((len(masses), len(nlp.times)))) for _ in range(4)
    )
    mass, length, sine, cosine = (
        nlp.spread(ca.DM(masses)),
        nlp.spread(ca.DM(lengths)),
        ca.sin(angle),
        ca.cos(angle),
    )
    push = 1000 * nlp.spread(nlp.control) - 200 * velocity + mass * sine * (length * swing**2 + 9.81 * cosine)
    push /= 1000 + mass * sine**2
    rates = velocity, push, swing, -(push * cosine + 9.81 * sine) / length
    for state, rate in zip((position, velocity, angle, swing), rates):
        nlp.ode(state, 0 * masses, rate)
    mean = nlp.projection[0, :]
    nlp.rows += [mean @ position[:, -1] - 5, mean @ velocity[:, -1]]
    left = mean @ (length * swing**2 / 9.81 + angle**2)[:, -1]
    return nlp.solver(0.1 * nlp.integral(nlp.control**2) + 1000 * left, ca.MX.sym("epsilon"), 2, tuned)
