"""All benchmarks, as Markdown tables: python benchmarks/run.py [peer] [scaling] [engines] [commands]."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


def case(
    who: str, nodes: int, weights: int = 1, model: str = "drivetrain", intervals: int | None = None
) -> str:
    return json.dumps(
        {"who": who, "model": model, "nodes": nodes, "weights": weights, "intervals": intervals}
    )


def measure(*cases: str) -> list[Any]:
    """The best of three for each. They take turns, so that a busy spell of the machine hits all alike."""
    script = Path(__file__).with_name("measure.py")
    outputs = [[subprocess.check_output([sys.executable, script, one]) for one in cases] for _ in range(3)]
    return [min(map(json.loads, runs), key=lambda found: found["seconds"]) for runs in zip(*outputs)]


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def used(found: Any) -> str:
    return f"{found['seconds']:.2f} s, {found['megabytes']:.0f} MB"


def peer() -> None:
    """Our time over the tuned peer's, at equal costs."""

    def against(found: Any, base: Any) -> str:
        assert math.isclose(found["cost"], base["cost"], rel_tol=1e-6), (found, base)
        return f"**{found['seconds'] / base['seconds']:.2f}** ({used(found)})"

    head("Case", "Tuned peer", "Pyomo engine", "Condensed engine")
    for label, size in {
        "start-up, 15 nodes": (15,),
        "start-up, 20 values of ε": (15, 20),
        "start-up, 125 nodes": (125,),
        "crane, 25 nodes": (5, 1, "crane"),
    }.items():
        base, *ours = measure(*(case(who, *size) for who in ("peer", "pyomo", "condensed")))
        row(label, used(base), *(against(found, base) for found in ours))
    head("The start-up at 15 nodes, by", "Over the tuned peer")
    base, untuned, outside = measure(*(case(who, 15) for who in ("peer", "peer-default", "executable")))
    row("the peer with IPOPT's default options", against(untuned, base))
    row("our Pyomo model, an NL file and an executable", against(outside, base))


def scaling() -> None:
    head("Tenfold", "Before", "After", "Ratio")
    for label, cases in {
        "condensed engine, 100 to 1000 nodes": [case("condensed", nodes) for nodes in (100, 1000)],
        "Pyomo engine, 40 to 400 elements": [case("pyomo", 15, intervals=count) for count in (40, 400)],
        "propagation, 1000 to 10,000 nodes": [case("propagation", nodes) for nodes in (1000, 10_000)],
    }.items():
        small, large = measure(*cases)
        row(label, used(small), used(large), f"**{large['seconds'] / small['seconds']:.1f}**")


def engines() -> None:
    """The measurements behind the size at which "auto" changes engine."""
    head("Nodes times states", "Pyomo engine", "Condensed engine")
    for nodes in (15, 24, 40):
        row(2 * nodes, *map(used, measure(case("pyomo", nodes), case("condensed", nodes))))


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
    plain, checked = (found["seconds"] for found in measure(case("pyomo", 15), case("checked", 15)))
    print(f"\nThe start-up's check takes {checked - plain:.2f} s, and its solve {plain:.2f} s.")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (peer, scaling, engines, commands)}
    if set(sys.argv[1:]) - set(sections):
        sys.exit(__doc__)
    for name in sys.argv[1:] or sections:
        sections[name]()
