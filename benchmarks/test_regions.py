"""Several fluids: true errors on exact flows, random problems, and the cost beside one fluid."""

import time

import numpy as np
import pytest
from layers import EXACT, concrete, layered, random_problem
from racing import ours, race

import viscoplastic as vp

pytestmark = pytest.mark.benchmark(group="regions (see the figures below)")


@pytest.mark.accuracy
@pytest.mark.parametrize("name", EXACT)
def test_exact_layers(benchmark, note, name):
    problem, outlet, exact = layered(*EXACT[name])
    solution = benchmark.pedantic(lambda: vp.solve(problem, accuracy=1e-4))
    error = abs(solution.flow_rate(outlet) / exact - 1)
    note(error=error, estimate=solution.error, cells=len(solution.mesh.cells))
    assert error <= 1e-4


@pytest.mark.accuracy
@pytest.mark.parametrize(("layer", "gradient"), [(0, 89843), (0.002, 20057.1)])
def test_pumping_concrete(benchmark, note, layer, gradient):
    """The gradients are from the integral of the flow curves over the radius."""
    solution = benchmark.pedantic(lambda: vp.solve(concrete(layer), accuracy=1e-4))
    note(gradient=solution.pressure_gradient)
    assert solution.pressure_gradient == pytest.approx(gradient, rel=1e-4)


@pytest.mark.accuracy
def test_the_layered_pipe_beside_the_reservoir(benchmark, note):
    sides = {"layered": ours("layered", 0, accuracy=1e-3), "reservoir": ours("reservoir", 100)}
    assert race(benchmark, note, **sides)[0]["gradient"] == pytest.approx(20057.1, rel=1e-3)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("flow", ["cavity", "channel", "duct"])
def test_the_cost_beside_one_fluid(benchmark, note, flow, degree):
    cells = 40 if degree else 60
    mesh = vp.rectangle(cells, cells).with_region("bed", lambda x, y: y < 0.2)
    loads = {
        "cavity": {"boundary": {"top": vp.Velocity((1, 0))}},
        "channel": {"boundary": {"left": vp.Pressure(10), "right": vp.Pressure(0)}},
        "duct": {"geometry": vp.Duct(20)},
    }
    fluids = {
        "layered": {"bed": vp.Bingham(0.2, 0.03), "rest": vp.Bingham(2, 1)},
        "graded": vp.Bingham(lambda x, y: 3 - 2 * y, 1),
        "one fluid": vp.Bingham(2, 1),
    }

    def solved(fluid):
        began = time.process_time()
        solution = vp.solve(vp.Problem(mesh, fluid, **loads[flow]), degree=degree)
        return {"seconds": time.process_time() - began, "steps": solution.iterations}

    sides = {name: lambda fluid=fluid: solved(fluid) for name, fluid in fluids.items()}
    assert all(result["steps"] <= 60 for result in race(benchmark, note, **sides))


@pytest.mark.sweep
def test_random_layers(benchmark, note):
    steps = benchmark.pedantic(
        lambda: [vp.solve(random_problem(seed), degree=seed % 2).iterations for seed in range(300)]
    )
    note(median_steps=np.median(steps), most_steps=max(steps))
    assert max(steps) <= 60
