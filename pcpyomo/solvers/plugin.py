"""The embedded IPOPT as the Pyomo solver `pcpyomo_ipopt`. Nothing heavy loads until it is used."""

import time
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

_CONDITIONS = {
    "Infeasible_Problem_Detected": TerminationCondition.locallyInfeasible,
    "Maximum_Iterations_Exceeded": TerminationCondition.iterationLimit,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Diverging_Iterates": TerminationCondition.unbounded,
}


class _Loader(SolutionLoader):
    def __init__(self, model: Any, compiled: Any, answer: Any) -> None:
        self._pyomo_model, self._compiled, self._answer = model, compiled, answer

    @staticmethod
    def _chosen(members: list[Any], values: Any, wanted: Any) -> Any:
        known = ComponentMap(zip(members, values.tolist()))
        return known if wanted is None else ComponentMap((key, known[key]) for key in wanted if key in known)

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Any = None) -> Any:
        return self._chosen(self._compiled.variables, self._answer.x, vars_to_load)

    # Pyomo's duals are the objective's slopes by the limits, as AMPL's are.
    def get_duals(self, cons_to_load: Any = None) -> Any:
        duals = -self._compiled.sign * self._answer.row_multipliers
        return dict(self._chosen(self._compiled.constraints, duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        return self._chosen(
            self._compiled.variables, -self._compiled.sign * self._answer.bound_multipliers, vars_to_load
        )


class EmbeddedIpopt(SolverBase):
    """IPOPT in process, for any smooth model. A `scaling_factor` Suffix is honoured."""

    CONFIG = SolverConfig()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """That of CasADi, whose wheel carries IPOPT."""
        from importlib.metadata import version

        return tuple(int(part) for part in version("casadi").split(".")[:3] if part.isdigit())

    def solve(self, model: Any, **settings: Any) -> Any:
        from pcpyomo.solvers.embedded import Embedded
        from pcpyomo.solvers.ipopt import SUCCESSES

        began, config = time.perf_counter(), self.config(value=settings, preserve_implicit=True)
        options = config.solver_options.value()
        if config.time_limit is not None:
            options.setdefault("max_wall_time", float(config.time_limit))
        compiled = Embedded(model)
        answer = compiled.solve(options, bool(config.tee))
        solved, results = answer.status in SUCCESSES, Results()
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        failure = _CONDITIONS.get(answer.status, TerminationCondition.error)
        results.termination_condition = (
            TerminationCondition.convergenceCriteriaSatisfied if solved else failure
        )
        stopped = (
            SolutionStatus.infeasible
            if failure is TerminationCondition.locallyInfeasible
            else SolutionStatus.unknown
        )
        results.solution_status = SolutionStatus.optimal if solved else stopped
        results.incumbent_objective = answer.cost if solved else None
        results.extra_info.iteration_count, results.extra_info.status = answer.iterations, answer.status
        results.timing_info.wall_time = time.perf_counter() - began
        results.solution_loader = _Loader(model, compiled, answer)
        if not solved and config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError()
        if config.load_solutions:
            compiled.load(answer)
            results.solution_loader.load_import_suffixes()
        return results


SolverFactory.register("pcpyomo_ipopt", doc="The IPOPT inside CasADi's wheel, in process")(EmbeddedIpopt)
