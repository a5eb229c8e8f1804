"""Remeshing of thin and long shapes, its ways out of a failure, and Mmg's own process."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from flows import sizes

import viscoplastic as vp
from meshing.remeshing import metrics, mmg
from meshing.remeshing.remesh import remesh
from meshing.topology import edges_of

needs_mmg = pytest.mark.skipif(mmg.library() is None, reason="needs mmgpy")
INTERRUPTED = """
import os, signal, threading, time
import numpy as np
from meshing import rectangle
from meshing.remeshing.remesh import remesh

def remeshed(n):
    return remesh(mesh, np.tile(n**2 * np.eye(2), (len(mesh.points), 1, 1)), mesh, [])

mesh = rectangle(4, 4)
for work in (lambda: time.sleep(60), lambda: remeshed(600)):
    assert 150 < len(remeshed(10).cells) < 350
    try:
        threading.Timer(0.1, os.killpg, (0, signal.SIGINT)).start()
        work()
    except KeyboardInterrupt:
        print("heard")
print(len(remeshed(2).cells) < len(mesh.cells))  # only Mmg can coarsen
"""


def even(mesh, *lengths):
    return np.tile(np.diag(np.array(lengths, float) ** -2), (len(mesh.points), 1, 1))


def radii(mesh, name, centre):
    return np.hypot(*(mesh.points[mesh.named_vertices()[name].ravel()] - centre).T)


@needs_mmg
def test_coarse_cells_do_not_cut_across_a_narrow_gap():
    mesh = first = vp.disk(1, holes={"pipe": vp.Circle((0.3996, 0), 0.6)})
    for size in (0.3, 0.2, 0.1):
        mesh = remesh(mesh, even(mesh, size, size), first, [])
        assert radii(mesh, "wall", 0) == pytest.approx(1, abs=1e-5)
        assert radii(mesh, "pipe", (0.3996, 0)) == pytest.approx(0.6, abs=1e-5)
        assert len(mesh.cells) < len(first.cells)


@needs_mmg
@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_slender_domain_gets_the_cells_that_were_asked_for(angle):
    strip = vp.rectangle(10, 2, size=(30_000, 0.04))
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    first = vp.Mesh(strip.points @ turn, strip.cells)
    metric = turn.T @ even(first, 1000, 0.005) @ turn
    mesh = remesh(first, metric, first, [])
    edges = edges_of(mesh.cells).reshape(-1, 2)
    lengths = metrics.lengths(mesh.points, metric[[0] * len(mesh.points)], edges)
    assert lengths.min() > 0.4 and lengths.max() < 2
    assert mesh.volumes.sum() == pytest.approx(1200)


def test_when_mmg_fails_the_long_edges_are_bisected(monkeypatch):
    def fail(*_):
        raise mmg.RemeshingError("Mmg failed")

    monkeypatch.setattr("meshing.remeshing.remesh.run_mmg", fail)
    pin = {"pin": vp.Circle((0.5, 0.5), 0.3)}
    first = vp.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], list("senw"), holes=pin, size=0.3)
    mesh = remesh(first, even(first, 0.03, 0.03), first, [("e", "w")])
    assert 1500 < len(mesh.cells) < 3500 and sizes(mesh)["n"] == pytest.approx(1)
    assert radii(mesh, "pin", 0.5) == pytest.approx(0.3)
    vp.Problem(mesh, vp.Newtonian(1), {"e": vp.Periodic("w")})  # it refuses sides that differ


def test_without_mmgpy_an_accuracy_is_still_reached(monkeypatch):
    monkeypatch.setitem(sys.modules, "mmgpy", None)
    pipe = vp.Problem(vp.disk(1, size=0.7), vp.Newtonian(1), geometry=vp.Duct(pressure_gradient=8))
    solution = vp.solve(pipe, accuracy=1e-2)
    assert solution.flow_rate() == pytest.approx(np.pi, rel=1e-2)
    assert "mmgpy" in " ".join(solution.notes)


@needs_mmg
@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")
def test_ctrl_c_after_and_during_remeshing_raises_keyboard_interrupt():
    """The signal goes to the script's own group of processes, as a terminal sends it."""
    heed = f"import signal; signal.signal({int(signal.SIGINT)}, signal.default_int_handler)\n"
    command = [sys.executable, "-c", heed + INTERRUPTED]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert done.stdout.split() == ["heard", "heard", "True"], done.stderr
