"""Fit a model, and say how far the data pins it down."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from broadstreet import _checks
from broadstreet._engines.beliefs import Settings
from broadstreet._engines.parallel import alone, map_tasks
from broadstreet._errors import InputError, some
from broadstreet._fitting.likelihood import GridPoint, Likelihood, Slope
from broadstreet._fitting.parameters import Parameter, Parameters
from broadstreet._fitting.search import Search, Summit
from broadstreet._inference import prepare, raise_warnings, split_keywords
from broadstreet._model.model import Model
from broadstreet._posterior import Posterior
from broadstreet._problem.explain import explaining
from broadstreet._problem.study import Study
from broadstreet._progress import progress
from broadstreet._run import Run
from broadstreet._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 11


def fit(
    contacts: Any,
    observations: Any,
    model: Model | None = None,
    *,
    estimate: str | Sequence[str] | None = None,
    fixed: str | Sequence[str] | None = None,
    level: float = 0.95,
    method: str = "auto",
    **keywords: Any,
) -> "Fit":
    """Estimate the disease's parameters by maximum likelihood. It takes the keywords of `infer`.

    Args:
        model: The starting values, and everything that is not estimated.
        estimate: What to estimate: "transmission", "transmission[SETTING]", "recovery", a delay
            such as "latent_period", or one part of it, such as "latent_period.mean". By default
            the transmission in each setting, and the recovery unless that is exactly 0 or 1.
        fixed: Which of those to hold at the model's values.
        level: The confidence of the intervals.
        method: For the posterior. "exact", "dmp" and "dmpr" also fit by their own likelihoods.
    """
    options, settings = split_keywords(keywords)
    study, model = prepare(contacts, observations, model, options, method)
    level = _checks.number(level, "level", "between 0 and 1", 1e-3, 1 - 1e-9)
    fitted = Fit(study, Parameters(study, model, estimate, fixed), method, settings, level)
    raise_warnings([*study.problems(), *fitted.warnings])
    return fitted


def fit_missing(study: Study, model: Model, method: str, settings: Settings) -> Posterior:
    """The posterior with estimates for whatever the model leaves out."""
    lacking = sorted(Parameters(study, model, None, None).lacking)
    return Fit(study, Parameters(study, model, lacking, None), method, settings, 0.95)._infer()


class Fit:
    """Estimates of a disease's parameters, as `fit` returns them.

    Attributes:
        model: The model with the estimates in it.
        log_likelihood: At the estimates.
        converged: Whether the search reached the top, with settled messages.
        warnings: Reasons to doubt the estimates.
    """

    def __init__(
        self, study: Study, parameters: Parameters, method: str, settings: Settings, level: float
    ) -> None:
        if method == "jordan":
            raise InputError("The method 'jordan' has no likelihood, so it cannot fit.")
        self._study, self._parameters = study, parameters
        self._method, self._settings, self._level = method, settings, level
        expected = 15 + 6 * len(parameters.free)
        with explaining(study), progress("Fitting", expected, settings.progress) as bar:
            self._likelihood = Likelihood(study, parameters, method, settings)

            def slope(point: Floats) -> Slope:
                bar.advance()
                return self._likelihood.slope(point)

            search = Search(slope, parameters.limits())
            summit = self._climb(search)
            drop = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
            self._ends = [
                [search.interval_end(summit, which, side, drop) for side in (-1, 1)]
                for which in range(len(parameters.free))
            ]
        self._point = summit.point
        self.model: Model = parameters.model(summit.point)
        self.log_likelihood: float = summit.value
        self.converged: bool = summit.converged
        self.warnings: list[str] = self._warnings()

    def _climb(self, search: Search) -> Summit:
        point, curvature = np.array([p.position() for p in self._parameters.free]), None
        if not self._likelihood.price_is_held:
            point, _, curvature, _ = search.climb(point, None, 0.5, trust_values=False)
            self._likelihood.price_is_held = True
        summit = search.climb(point, curvature, 1e-3 if self._likelihood.is_bethe else 1e-6)
        return summit._replace(curvature=search.measured_curvature(summit))

    def estimates(self) -> pd.DataFrame:
        """A row for each: parameter, estimate, and the profile-likelihood interval low, high.

        A delay's parameters are in days if it was written with units, and otherwise in steps.
        """
        rows = [
            (p.name, p.value(x), *map(p.value, ends))
            for p, x, ends in zip(self._parameters.free, self._point, self._ends, strict=True)
        ]
        return pd.DataFrame(rows, columns=["parameter", "estimate", "low", "high"])

    def _warnings(self) -> list[str]:
        found = map(_identification, self._parameters.free, self._ends)
        warnings = [text for text in found if text]
        if not self.converged:
            warnings.append("The fit did not converge, so its estimates and intervals are rough.")
        if self._likelihood.short_loops:
            warnings.append(
                "The estimates and intervals rest on belief propagation, which is only approximate "
                f"here, because {self._likelihood.short_loops}."
            )
        study, free = self._study, self._parameters.free
        escaped = study.unlisted().any() and study.options.unlisted == "susceptible"
        escaped |= not study.cases()[study.seen.person].all()
        if not escaped and any(parameter.field == "transmission" for parameter in free):
            warnings.append(
                "Everyone observed is a case. If those who stayed well were left out, transmission "
                "is overestimated: add them, or pass --unlisted susceptible."
            )
        return warnings

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The outbreak under the fitted model. It treats the estimates as known."""
        posterior = self._infer()
        said = {*self._study.problems(), *self.warnings}
        raise_warnings([text for text in posterior.diagnostics.warnings if text not in said])
        return posterior

    def _infer(self) -> Posterior:
        shown = "{} {:.3g} ({:.3g} to {:.3g})"
        found = some((shown.format(*row) for row in self.estimates().values), 20)
        basis = "belief propagation on a graph with loops" if self._likelihood.is_bethe else ""
        note = f"Estimated from the data{basis and ' by '}{basis}, with {self._level:.0%} "
        note += f"intervals: {found}. The answer treats these as known."
        run = Run(self._study, self.model, self._method, self._settings)
        return Posterior(run, [note], self.warnings)

    def likelihood_grid(
        self, values: Mapping[str, Sequence[float]] | None = None, *, method: str = "bp"
    ) -> pd.DataFrame:
        """The likelihood over a grid: a column for each parameter, log_likelihood, converged.

        Args:
            values: Each parameter's values. The others stay at their estimates. By default the
                first two, over twice their intervals.
            method: "bp", or "dmp" or "dmpr" for their free energy, or "exact".
        """
        _checks.choice(method, "method", ["bp", "exact", "dmp", "dmpr"])
        values = values or self._around()
        names = [sorted(self._parameters.find([name], "values")) for name in values]
        points = list(itertools.product(*values.values()))
        problems = []
        for point in points:
            changes = {k: x for group, x in zip(names, point, strict=True) for k in group}
            problems.append(self._study.problem(self._parameters.change(self.model, changes)))
        likelihood = self._likelihood
        price = likelihood.log_price if likelihood.is_bethe else None
        task = GridPoint(method, price, alone(likelihood.settings))
        results = map_tasks(task, problems, self._settings, "Likelihood grid")
        rows = [(*point, *result) for point, result in zip(points, results, strict=True)]
        return pd.DataFrame(rows, columns=[*values, "log_likelihood", "converged"])

    def _around(self) -> dict[str, Any]:
        result = {}
        for p, x, ends in zip(self._parameters.free[:2], self._point, self._ends, strict=False):
            low, high = np.clip(x + np.clip(2 * (np.array(ends) - x), -4, 4), *p.limits())
            result[p.name] = np.linspace(p.value(low), p.value(high), _GRID).tolist()
        return result

    def plot(self, grid: pd.DataFrame | None = None) -> "Figure":
        """A matplotlib heat plot of a `likelihood_grid`; for one parameter, a curve."""
        from broadstreet._report.plots import plot_likelihood

        return plot_likelihood(self.likelihood_grid() if grid is None else grid)

    def __repr__(self) -> str:
        return self.estimates().to_string(index=False)


def _identification(parameter: Parameter, ends: list[float]) -> str:
    low, high = map(parameter.value, ends)
    if all(map(math.isinf, ends)) or (parameter.is_chance and low < 0.05 and high > 0.95):
        return (
            f"The data does not identify {parameter.name}: almost any value fits about as well. "
            "Give it a value from elsewhere, and hold it fixed."
        )
    if any(map(math.isinf, ends)):
        bound = f"at least {low:.2g}" if math.isinf(ends[1]) else f"at most {high:.2g}"
        return f"The data does not fully identify {parameter.name}: it only says {bound}."
    return ""
