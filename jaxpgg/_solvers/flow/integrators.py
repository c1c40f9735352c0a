"""Which integrator a system gets."""

from jaxpgg._model.system import SquareSystem, System
from jaxpgg._solvers.flow.in_logits import LogitIntegrator
from jaxpgg._solvers.flow.in_logs import LogIntegrator
from jaxpgg._solvers.flow.integrator import Integrator


def integrator_for(system: System) -> type[Integrator]:
    return LogitIntegrator if isinstance(system, SquareSystem) else LogIntegrator
