"""`fit`: the parameters of a law that match a measured flow curve best."""

from __future__ import annotations

import logging
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from viscoplastic.fluids import LAWS, Carreau, Fluid, least_cross_plateau
from viscoplastic.rheometry.window import in_window, start_up_warnings
from vpcore import checks
from vpcore.arrays import Floats
from vpcore.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

logger = logging.getLogger("viscoplastic.fit")

FITTED_LAWS = LAWS | {"carreau-yasuda": Carreau}
PARAMETERS = {law: [field.name for field in fields(kind)] for law, kind in FITTED_LAWS.items()}
PARAMETERS["carreau"].remove("yasuda_index")
# The search runs over the logarithms of the parameters, but for those that may be zero. It is made
# on data of size one, within these bounds; the infinite-shear viscosity is a share of the other.
_MAY_VANISH = {"yield_stress": np.inf, "infinite_shear_viscosity": 1.0}
_BOUNDS = {"flow_index": (0.01, 10.0), "yasuda_index": (0.1, 20.0), "exponent": (0.01, 10.0)}
_MAX_RELATIVE_ERROR = 0.5  # a parameter with a larger standard error is not fixed by the data
_MAX_MISFIT = 0.15  # a law that misses the stresses by more on average does not describe them


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A law fitted to a flow curve. Printing it gives the parameters with their errors.

    Attributes:
        fluid: the fitted fluid, ready for a `Problem`.
        errors: the standard error of each parameter, by its name.
        misfit: the root mean square of the relative error in the stress.
        warnings: what the data leave open, in sentences.
        shear_rate: the measured rates that were fitted.
        shear_stress: the stresses at those rates.
    """

    fluid: Fluid
    errors: dict[str, float]
    misfit: float
    warnings: list[str]
    shear_rate: Floats
    shear_stress: Floats

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the points and the fitted curve on logarithmic axes, and return the axes."""
        from meshing.drawing import axes_for

        ax, rates = axes_for(ax), self.shear_rate[self.shear_rate > 0]
        rates = np.geomspace(rates.min(), rates.max(), 200)
        ax.loglog(self.shear_rate, self.shear_stress, "o", markersize=4, label="measured")
        ax.loglog(rates, self.fluid.shear_stress(rates), label=type(self.fluid).__name__)
        ax.set(xlabel="shear rate", ylabel="shear stress")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        lines = [f"  {key:<13} {words}" for key, words in self._rows()]
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self._rows())

    def _headline(self) -> str:
        law, count = type(self.fluid).__name__, len(self.shear_rate)
        return f"{law} fitted to {count} points, which it misses by {self.misfit:.2%}"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(k, f"{getattr(self.fluid, k):.6g} ± {e:.2g}") for k, e in self.errors.items()]
        return rows + [("warning", words) for words in self.warnings]


def fit(
    shear_rate: ArrayLike,
    shear_stress: ArrayLike,
    law: str = "herschel-bulkley",
    *,
    min_rate: float | None = None,
    max_rate: float | None = None,
) -> Fit:
    """Fit a law to a flow curve, by least squares on the relative residuals. It needs no guess.

    Args:
        shear_rate: the measured rates, in any order.
        shear_stress: the measured stresses.
        law: "newtonian", "bingham", "power-law", "herschel-bulkley", "casson", "carreau",
            "carreau-yasuda" or "cross".
        min_rate: leave out the points below this rate, such as the start of an up sweep.
        max_rate: leave out the points above this rate.

    Raises:
        ValueError: if a value is not positive, or there are fewer points than parameters.
    """
    law = checks.spelt("law", getattr(law, "__name__", law), PARAMETERS)
    points = checked_curve(shear_rate, shear_stress, len(PARAMETERS[law]), min_rate, max_rate)
    result = advised_fit(*points, law)
    for words in result.warnings:
        logger.warning("%s", words)
    return result


def checked_curve(
    shear_rate: ArrayLike,
    shear_stress: ArrayLike,
    least: int,
    min_rate: float | None = None,
    max_rate: float | None = None,
) -> tuple[Floats, Floats]:
    """The points of a flow curve in a window, which must have `least` different rates."""
    rate = checks.real_array("shear_rate", shear_rate)
    stress = checks.real_array("shear_stress", shear_stress)
    if rate.ndim != 1 or rate.shape != stress.shape:
        raise ValueError(
            f"shear_rate and shear_stress must be lists of one length, got the shapes {rate.shape} "
            f"and {stress.shape}"
        )
    rest = (rate == 0) & (stress == 0)  # every law without a yield stress has this point
    used = in_window(rate, min_rate, max_rate) & ~rest
    if (bad := ~(np.isfinite(rate + stress) & (rate >= 0) & (stress > 0)) & used).any():
        first = int(bad.argmax())
        raise ValueError(
            f"point {first} has the rate {rate[first]:g} and the stress {stress[first]:g}, but "
            f"both must be positive numbers: leave out the {bad.sum()} such points"
        )
    if (count := len(np.unique(rate[used & (rate > 0)]))) < least:
        where = "" if min_rate is None and max_rate is None else " between min_rate and max_rate"
        raise ValueError(f"this needs {least} points at different shear rates, got {count}{where}")
    return rate[used], stress[used]


def advised_fit(rate: Floats, stress: Floats, law: str) -> Fit:
    """The fit to checked points, which first lists any window of rates that would serve better."""
    fitted = quiet_fit(rate, stress, law)
    advice = start_up_warnings(fitted, lambda rate, stress: quiet_fit(rate, stress, law))
    return replace(fitted, warnings=advice + fitted.warnings)


def quiet_fit(rate: Floats, stress: Floats, law: str) -> Fit:
    """The fit to checked points. Its warnings are only listed."""
    units = np.exp(np.log(rate[rate > 0]).mean()), np.exp(np.log(stress).mean())
    model = _Model(law, rate / units[0], stress / units[1])
    best = min(map(model.improved, model.starts()), key=lambda found: found.cost)
    x = np.where([name in _MAY_VANISH for name in model.names] & (best.x < 1e-9), 0, best.x)
    values = model.values(x, *units)

    # The covariance of x is s² (JᵀJ)⁻¹. The parameters' own follows by the chain rule.
    _, sizes, axes = np.linalg.svd(best.jac, full_matrices=False)
    steps = 1e-7 * np.eye(len(x))
    shifted = np.array([list(model.values(x + step, *units).values()) for step in steps])
    slopes = (shifted - list(values.values())) / 1e-7
    spread = np.linalg.norm(axes @ slopes / np.maximum(sizes, 1e-14)[:, None], axis=0)
    freedom = len(rate) - len(x)
    scatter = max(np.sqrt(2 * best.cost / freedom), 1e-15) if freedom else np.inf
    errors = dict(zip(values, (scatter * np.maximum(spread, 1e-300)).tolist(), strict=True))
    misfit = float(np.sqrt(2 * best.cost / len(rate)))
    # Even exact data leave a parameter open if a change of a millionth in them would move it far.
    uncertainties = dict(zip(values, max(scatter, 1e-6) * spread, strict=True))
    warnings = _warnings(values, errors, uncertainties, misfit, float(stress.min()))
    return Fit(FITTED_LAWS[law](**values), errors, misfit, warnings, rate, stress)


class _Model:
    """A law's residuals on data of size one, as a function of the search's variables x."""

    def __init__(self, law: str, rate: Floats, stress: Floats) -> None:
        self.names, self._make = PARAMETERS[law], FITTED_LAWS[law]
        self._rate, self._stress = rate, stress
        self._linear = np.isin(self.names, list(_MAY_VANISH))
        self._bounds = np.log([_BOUNDS.get(name, (1e-14, 1e14)) for name in self.names]).T
        for i in np.flatnonzero(self._linear):
            self._bounds[:, i] = 0, _MAY_VANISH[self.names[i]]

    def values(self, x: Floats, rate: float = 1.0, stress: float = 1.0) -> dict[str, float]:
        """The parameters by name, for data whose sizes are `rate` and `stress`."""
        found = dict(zip(self.names, np.exp(x, out=x.copy(), where=~self._linear), strict=True))
        if found.get("exponent", 0) >= 1:  # search only among the Cross fluids whose stress rises
            least = least_cross_plateau(found["exponent"]) + 1e-12
            found["infinite_shear_viscosity"] = 1 - (1 - least) * (1 - x[-1])
        sizes = {
            "yield_stress": stress,
            "viscosity": stress / rate,
            "consistency": stress / rate ** found.get("flow_index", 1),
            "relaxation_time": 1 / rate,
            "infinite_shear_viscosity": stress / rate * found.get("viscosity", 1),
        }
        return {name: float(value * sizes.get(name, 1)) for name, value in found.items()}

    def residuals(self, x: Floats) -> Floats:
        """The relative error of the law's stress at each point."""
        fluid = self._make(**self.values(np.clip(x, *self._bounds)))
        return np.minimum(fluid.shear_stress(self._rate) / self._stress, 1e30) - 1

    def starts(self) -> list[Floats]:
        """The best few of a coarse grid, each with the viscosity that suits the rest of it."""
        rates = self._rate[self._rate > 0]
        choices = {
            "yield_stress": self._stress.min() * np.array([1e-3, 0.5, 0.9]),
            "flow_index": np.log([0.2, 0.5, 0.9, 1.6]),
            "relaxation_time": -np.log(np.geomspace(rates.min(), rates.max(), 5)),
            "infinite_shear_viscosity": [1e-5, 0.03],
            "yasuda_index": np.log([0.7, 2]),
            "exponent": np.log([0.5, 0.8]),
        }
        grid = np.array(list(product(*(choices.get(name, [0.0]) for name in self.names))))
        size = next(i for i, name in enumerate(self.names) if name in ("viscosity", "consistency"))
        for x in grid:
            x[size] -= np.log1p(self.residuals(x)[self._rate.argmax()]).clip(-25, 25)
        order = np.argsort([np.square(self.residuals(x)).sum() for x in grid])
        return list(grid[order[: 3 * len(self.names) - 2]])

    def improved(self, start: Floats) -> Any:
        """SciPy's result of the search from one start."""
        from scipy.optimize import least_squares

        limits = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 200}
        with np.errstate(all="ignore"):
            start = np.clip(start, *self._bounds)
            return least_squares(self.residuals, start, "3-point", self._bounds, **limits)


def _warnings(
    values: dict[str, float],
    errors: dict[str, float],
    uncertainties: dict[str, float],
    misfit: float,
    least: float,
) -> list[str]:
    warnings = []
    for name, value in values.items():
        beside = least if name == "yield_stress" else values.get("viscosity", 0)
        negligible = name in _MAY_VANISH and value + uncertainties[name] < 1e-4 * beside
        at_bound = name in _BOUNDS and np.isclose(value, _BOUNDS[name], rtol=1e-3).any()
        if at_bound or not (uncertainties[name] <= _MAX_RELATIVE_ERROR * value or negligible):
            where = "lower" if name == "yield_stress" else "a wider range of"
            warnings.append(
                f"the data do not fix {name}, which is {value:.3g} ± {errors[name]:.2g}. "
                f"Measure at {where} shear rates, or fit a law with fewer parameters."
            )
    if misfit > _MAX_MISFIT:
        warnings.append(
            f"the law misses the measured stresses by {misfit:.0%} on average. Look at the plot, "
            "and try another law or Tabulated."
        )
    return warnings
