"""One run of an engine on a study, with its costly answers kept once they are asked for."""

import functools
from dataclasses import replace

from broadstreet._engines import solve
from broadstreet._engines.beliefs import Beliefs, Credit, Draws, Settings, Timing
from broadstreet._errors import InputError
from broadstreet._limits import require_memory
from broadstreet._model.model import Model
from broadstreet._problem.explain import describe, explaining
from broadstreet._problem.study import Study


class Run:
    def __init__(self, study: Study, model: Model, method: str, settings: Settings) -> None:
        self.study, self.model, self.method, self.settings = study, model, method, settings
        if method == "jordan":  # It looks only at who met whom.
            model = Model(0.5, 0.5, latent_period=model.latent_period)
        self.problem = study.problem(model)
        with explaining(study):
            self.beliefs = solve(method, self.problem, settings)

    @functools.cached_property
    def timing(self) -> Timing:
        if self.beliefs.timing is None:
            raise self._refusal()
        with explaining(self.study):
            return self.beliefs.timing()

    @functools.cached_property
    def credit(self) -> Credit:
        if self.beliefs.credit is None:
            raise self._refusal()
        with explaining(self.study):
            return self.beliefs.credit()

    def draws(self, count: int) -> Draws:
        require_memory(16.0 * count * self.problem.people, "sampled outbreaks")
        if self.beliefs.timing is None:
            raise self._refusal()
        if self.beliefs.draws is not None:
            return self.beliefs.draws(count)
        if not self._sampled.converged:
            raise InputError(
                "Whole outbreaks come from the sampler, and its chains did not mix here. "
                "Infer with the method 'sample' and more sweeps (max_iterations)."
            )
        assert self._sampled.draws is not None
        return self._sampled.draws(count)

    @functools.cached_property
    def _sampled(self) -> Beliefs:
        with explaining(self.study):
            return solve(
                "sample", self.problem, replace(self.settings, max_iterations=None, client=None)
            )

    def _refusal(self) -> InputError:
        return InputError(
            f"The method '{self.beliefs.method}' only ranks the sources. For times and "
            "transmissions, use the method 'auto', 'bp', 'sample' or 'exact'."
        )

    def until(self, steps: int) -> "Run":
        """The same inference carried on to a later step."""
        quiet = replace(self.settings, progress=False, client=None)
        return Run(self.study.until(steps), self.model, self.method, quiet)

    def surprises(self) -> list[str]:
        """A warning for each observation that the others make very unlikely."""
        if self.beliefs.timing is None:
            return []
        from broadstreet._engines.bp.surprise import find_surprises

        warnings, entries = [], None
        for row, chance in find_surprises(self.problem, self.settings):
            entries = self.study.evidence(self.model)[1] if entries is None else entries
            if (entry := int(entries[row])) < len(self.study.seen.person):
                name = self.study.people.ids[self.study.seen.person[entry]]
                warnings.append(
                    f"{self.study.place([entry])}: {name} is {describe(self.study, entry)}, which "
                    f"is very surprising: given everything else, its chance is {chance:.0e}. Check "
                    "for a mistyped date or a missing contact."
                )
        return warnings
