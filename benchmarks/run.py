"""All benchmarks, as Markdown tables: python benchmarks/run.py [peer] [scaling] [engines] [commands]."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import pcpyomo as pc  # after the thread limits


def measure(
    who: str, nodes: int, weights: int = 1, model: str = "drivetrain", intervals: int | None = None
) -> Any:
    case = {"who": who, "model": model, "nodes": nodes, "weights": weights, "intervals": intervals}
    script = Path(__file__).with_name("measure.py")
    return json.loads(subprocess.check_output([sys.executable, script, json.dumps(case)]).splitlines()[-1])


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def used(found: Any) -> str:
    return f"{found['seconds']:.2f} s, {found['megabytes']:.0f} MB"


def best(call: Callable[[], Any]) -> float:
    return min(timeit.repeat(call, "import gc; gc.enable()", number=1, repeat=3))


def peer() -> None:
    """Our time over the tuned peer's, at equal costs."""

    def against(found: Any, base: Any) -> str:
        assert math.isclose(found["cost"], base["cost"], rel_tol=1e-6), (found, base)
        return f"**{found['seconds'] / base['seconds']:.2f}** ({used(found)})"

    head("Case", "Tuned peer", "Pyomo engine", "Condensed engine")
    for label, case in {
        "start-up, 15 nodes": (15,),
        "start-up, 20 values of ε": (15, 20),
        "start-up, 125 nodes": (125,),
        "crane, 25 nodes": (5, 1, "crane"),
    }.items():
        base = measure("peer", *case)
        row(label, used(base), *(against(measure(who, *case), base) for who in ("pyomo", "condensed")))
    head("The start-up at 15 nodes, by", "Over the tuned peer")
    base = measure("peer", 15)
    row("the peer with IPOPT's default options", against(measure("peer-default", 15), base))
    row("our Pyomo model, an NL file and an executable", against(measure("executable", 15), base))


def scaling() -> None:
    head("Tenfold", "Before", "After", "Ratio")
    for label, (small, large) in {
        "condensed engine, 100 to 1000 nodes": [measure("condensed", nodes) for nodes in (100, 1000)],
        "Pyomo engine, 40 to 400 elements": [measure("pyomo", 15, intervals=count) for count in (40, 400)],
    }.items():
        row(label, used(small), used(large), f"**{large['seconds'] / small['seconds']:.1f}**")
    problem = pc.load_model("drivetrain").problem

    def propagation(nodes: int) -> float:
        chaos = pc.Chaos(7, pc.Hammersley(nodes), "least-squares")
        return best(lambda: pc.propagate(problem, 1.0, chaos=chaos, verify=False))

    few, many = propagation(1000), propagation(10_000)
    row("propagation, 1000 to 10,000 nodes", f"{few:.2f} s", f"{many:.2f} s", f"**{many / few:.1f}**")


def engines() -> None:
    """The measurements behind the size at which "auto" changes engine."""
    head("Nodes times states", "Pyomo engine", "Condensed engine")
    for nodes in (15, 24, 40):
        row(2 * nodes, *(used(measure(who, nodes)) for who in ("pyomo", "condensed")))


def commands() -> None:
    def seconds(*arguments: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
            return time.perf_counter() - began

    head("Whole command", "Time")
    row("`import pyomo.environ`", f"{min(seconds('-c', 'import pyomo.environ') for _ in range(3)):.2f} s")
    sweep = "sweep drivetrain --epsilon 0.3:1:40"
    for line in ("--help", "solve drivetrain", "solve drivetrain4", sweep, f"{sweep} --workers 2"):
        times = [seconds("-m", "pcpyomo", *line.split()) for _ in range(1 if "sweep" in line else 3)]
        row(f"`pcpyomo {line}`", f"{min(times):.2f} s")
    model = pc.load_model("drivetrain")
    plain, checked = (
        best(lambda v=v: pc.solve(model.problem, 0.4, chaos=model.chaos, verify=v)) for v in (False, True)
    )
    print(f"\nThe start-up's check takes {checked - plain:.2f} s, and its solve {plain:.2f} s.")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (peer, scaling, engines, commands)}
    if set(sys.argv[1:]) - set(sections):
        sys.exit(__doc__)
    for name in sys.argv[1:] or sections:
        sections[name]()
