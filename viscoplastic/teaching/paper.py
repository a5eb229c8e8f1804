"""`viscoplastic reproduce`: the experiments of González-Andrade and Méndez, with their figures."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from meshing.drawing import save_figure
from viscoplastic import cases
from viscoplastic.cases import Case, paper_fluid
from viscoplastic.fluids import Carreau, Casson
from viscoplastic.solution import Solution

# The reservoir at n = 100: τs -> the paper's Newton steps and active cells.
PUBLISHED = {1: (9, 39_916), 5: (10, 39_228), 10: (11, 37_835), 15: (12, 30_025)}
_COLUMNS = ["experiment", "run", "cells", "steps", "paper's steps", "active cells"]
_COLUMNS += ["paper's active cells", "‖u‖", "seconds"]


@dataclass
class Experiments:
    """Runs the cases, and keeps the table."""

    folder: Path
    quick: bool
    say: Callable[[str], None]
    experiment: str = ""
    rows: list[list[str]] = field(default_factory=list)

    def size(self, full: int) -> int:
        """The mesh size to use for the paper's."""
        return max(full // 5, 5) if self.quick else full

    def run(
        self, name: str, case: Case, paper: tuple[int, int] | None = None, **options: Any
    ) -> Solution:
        """Solve, and add a row."""
        solution = case.solve(**options)
        steps, active = (f"{n:,}" for n in paper) if paper else ("", "")
        cells, seconds = f"{len(solution.mesh.cells):,}", f"{solution.record.seconds:.1f}"
        ours = f"{solution.yielded.sum():,}", f"{solution.cell_velocity.norm():.6f}"
        row = [name, cells, str(solution.iterations), steps, ours[0], active, ours[1], seconds]
        self.rows.append([self.experiment, *row])
        self.say(f"{self.experiment}, {name}: {solution.iterations} steps, {seconds} s")
        return solution

    @contextmanager
    def figure(
        self, name: str, rows: int, columns: int, panel: tuple[float, float] = (4, 3.4)
    ) -> Iterator[Any]:
        """Yield axes (rows, columns), and then write their figure."""
        figure = Figure((panel[0] * columns, panel[1] * rows), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False)
        save_figure(figure, self.folder / f"{name}.png", dpi=90)

    def table(self) -> str:
        """The results in Markdown."""
        lines = [_COLUMNS, ["---"] * 2 + ["--:"] * (len(_COLUMNS) - 2), *self.rows]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def run_experiments(folder: Path, quick: bool, say: Callable[[str], None]) -> None:
    """Write the figures and `table.md`."""
    runner = Experiments(folder, quick, say)
    for experiment in (reservoir, cavity, contraction, three_dimensions):
        runner.experiment = experiment.__name__.replace("three_dimensions", "3D")
        experiment(runner)
    note = "\nThese meshes are coarser than the paper's, so the counts differ.\n" if quick else ""
    (folder / "table.md").write_text(runner.table() + note, encoding="utf-8")
    say(f"\n{runner.table()}{note}\nWrote table.md and the figures in {folder}")


def reservoir(runner: Experiments) -> None:
    """Four yield stresses; then the mesh, the degree and the start."""
    n, half = runner.size(100), runner.size(50)
    runs = {
        f"τs = {tau}": runner.run(f"τs = {tau}", cases.reservoir(n, paper_fluid(tau)), paper)
        for tau, paper in PUBLISHED.items()
    }
    with runner.figure("reservoir", 2, 4) as axes:
        for ax, (name, solution) in zip(axes[0], runs.items(), strict=True):
            solution.plot(ax=ax).set_title(name)
        for ax, name in zip(axes[1], ("pressure", "strain_rate", "stress"), strict=False):
            runs["τs = 10"].plot(name, ax).set_title("τs = 10")
        _histories(axes[1, 3], runs)

    sizes = sorted({runner.size(25), half, runner.size(75)})
    meshes = {f"n = {m}": runner.run(f"n = {m}", cases.reservoir(m)) for m in sizes}
    degrees = {
        "k = 0": meshes[f"n = {half}"],
        "k = 1": runner.run("k = 1", cases.reservoir(half), degree=1),
    }
    starts = {
        f"{start} start": runner.run(f"{start} start", cases.reservoir(n), initial=start)
        for start in ("zero", "poisson")
    }
    with runner.figure("reservoir-convergence", 1, 3) as [axes]:
        _histories(axes[0], meshes | {f"n = {n}": runs["τs = 10"]})
        _histories(axes[1], degrees)
        _histories(axes[2], starts | {"stokes start": runs["τs = 10"]})


def cavity(runner: Experiments) -> None:
    """Three powers with and without the projection; then three laws."""
    with runner.figure("cavity-powers", 2, 3) as axes:
        for (above, below), p in zip(axes.T, (1.6, 1.75, 4), strict=True):
            case = cases.cavity(runner.size(50), paper_fluid(2.5, p))
            runs = {
                name: runner.run(f"p = {p}, {name}", case, projection=name == "projected")
                for name in ("projected", "unprojected")
            }
            runs["projected"].plot(ax=above).set_title(f"p = {p}")
            _histories(below, runs)
    fluids = {
        "Herschel–Bulkley": paper_fluid(2.5),
        "Casson": Casson.from_tensor_form(mu=1, tau_s=2.5),
        "Carreau": Carreau.from_tensor_form(mu=1, p=1.75, tau_s=2.5),
    }
    with runner.figure("cavity-laws", 2, 3) as axes:
        for (above, below), (name, fluid) in zip(axes.T, fluids.items(), strict=True):
            solution = runner.run(name, cases.cavity(runner.size(100), fluid))
            solution.plot(ax=above).set_title(name)
            solution.plot("pressure", below)


def contraction(runner: Experiments) -> None:
    """Both schemes, to show where the paper's artefacts come from."""
    case = cases.contraction(9 if runner.quick else 30)
    with runner.figure("contraction", 4, 2, panel=(7, 2.2)) as axes:
        for column, scheme in zip(axes.T, ("classic", "tracefree"), strict=True):
            solution = runner.run(scheme, case, scheme=scheme, gamma=1e3)
            solution.plot(ax=column[0]).set_title(scheme)
            for ax, name in zip(
                column[1:], ("pressure", "strain_rate", "strain_rate_xx"), strict=True
            ):
                solution.plot(name, ax)
            column[3].set(xlim=(-0.5, 2.5), ylim=(-0.4, 0.4))


def three_dimensions(runner: Experiments) -> None:
    """The reservoir and the cavity in the unit cube."""
    with runner.figure("three-dimensions", 2, 3) as axes:
        for row, make in zip(axes, (cases.reservoir3d, cases.cavity3d), strict=True):
            solution = runner.run(make.__name__, make(runner.size(22)))
            solution.plot(ax=row[0])
            solution.plot("strain_rate", row[1])
            _histories(row[2], {make.__name__: solution})


def _histories(ax: Any, runs: dict[str, Solution]) -> None:
    for name, solution in runs.items():
        solution.plot_residuals(ax, label=name)
    ax.legend()
