"""The profile with which a steady flow with convection enters where only its flow rate is given.

A pressure alone hardly fixes it once convection outweighs viscosity, as any parallel flow then
nearly balances. In a real pipe the fluid arrives developed, and the creeping flow has that profile.
"""

from dataclasses import replace

from assembly.laws import Law
from assembly.state import State
from assembly.terms.equations import Equations
from ssn import starts
from ssn.newton import newton
from ssn.outcome import Control
from ssn.scales import Scales
from ssn.systems import System

_ROUGH = Control(tol=0.03, max_iterations=30)  # that leaves the velocity with four digits


def take_profile(system: System, law: Law, scales: Scales, stokes: State) -> State:
    """Solve for the creeping flow and return it. The system's data get its profile."""
    whole = system.route.whole
    data, inertia = whole.data, Equations.of(whole, law).inertia
    assert inertia
    system.reload(replace(data, density=None))
    equations = Equations.of(system.route, law)
    start = starts.unstressed(equations, stokes)
    flow = newton(system, equations, start, scales, scales.gamma, _ROUGH).state
    system.reload(replace(data, profile=inertia.profile(system.route.gathered_state(flow))))
    return flow
