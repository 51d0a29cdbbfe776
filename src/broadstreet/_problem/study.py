"""A study joins the tables, and makes a `Problem` of them for any model."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from broadstreet import _checks
from broadstreet._errors import InputError, count, some
from broadstreet._model.model import Model
from broadstreet._problem.clock import make_clock
from broadstreet._problem.contact_rows import gather_rows
from broadstreet._problem.disease import make_course, transmission_by_setting
from broadstreet._problem.evidence import (
    EXPOSED,
    NEGATIVE,
    SUSCEPTIBLE,
    Evidence,
    sort_evidence,
)
from broadstreet._problem.network import find_spells, weigh
from broadstreet._problem.options import Assumptions
from broadstreet._problem.people import People
from broadstreet._problem.problem import Origin, Problem
from broadstreet._states import STATES
from broadstreet._tables import ids
from broadstreet._tables.contacts import contact_table
from broadstreet._tables.files import Reading
from broadstreet._tables.observations import observation_table
from broadstreet._tables.table import Table
from broadstreet._types import Bools, Ints


class Seen(NamedTuple):
    """Observations in the order of the tables."""

    person: Ints
    kind: Ints
    first: Ints
    last: Ints


class Study:
    """Who is there, when they meet, and what was seen of them."""

    def __init__(self, contacts: Any, observations: Any, options: Assumptions) -> None:
        self.options = options
        self.contacts = [contact_table(source, Reading()) for source in _listed(contacts)]
        self.observed = [observation_table(source, Reading()) for source in _listed(observations)]
        if observations is not None and not any(map(len, self.observed)):
            raise self._no_case()
        self.clock = make_clock(self.contacts, self.observed, options)
        ends = [table.columns[end] for table in self.contacts for end in "ij"]
        named = [ids.objects(table.people) for table in [*self.contacts, *self.observed]]
        labels, numbers = ids.number([*ends, *(t.columns["id"] for t in self.observed), *named])
        self.people = People(labels)
        self._ends = numbers[: len(ends)]
        self._in_contacts = np.zeros(len(labels), bool)
        seen = numbers[len(ends) :][: len(self.observed)]
        for people in [*self._ends, *numbers[len(ends) + len(seen) :][: len(self.contacts)]]:
            self._in_contacts[people] = True
        self.seen = self._in_steps(seen)
        self._lay_contacts()

    def _lay_contacts(self) -> None:
        if len(self.people) ** 2 * (self.clock.steps + 1) >= 2**63:  # A pair's step is one key.
            raise InputError("There are too many steps for so many people. Use a longer --step.")
        mixing = 0 if self.options.background is False else len(self.people)
        directed = self.options.directed
        self.rows = gather_rows(self.contacts, self._ends, self.clock, directed, mixing)
        self._spells = find_spells(self.rows.rows, len(self.people), self.clock.steps)

    def until(self, steps: int) -> "Study":
        """The same study with a later end."""
        longer = copy.copy(self)
        longer.clock = replace(self.clock, steps=steps)
        longer._lay_contacts()
        return longer

    def _in_steps(self, people: list[Ints]) -> Seen:
        parts = [np.zeros((4, 0), np.int64)]
        kinds = {state: kind for kind, state in enumerate(STATES)}
        for table, person in zip(self.observed, people, strict=True):
            if len(table):
                first, last = self.clock.spans(table)
                if (late := last > self.clock.steps).any():
                    raise table.origin.error(
                        f"this is later than the end, {self.clock.show(self.clock.steps)}. Give a "
                        "later --end, or leave the row out.",
                        table.rows[late],
                    )
                kind = np.fromiter(map(kinds.get, table.columns["state"]), np.int64, len(table))
                parts.append(np.stack([person, kind, first, last]))
        return Seen(*np.concatenate(parts, axis=1))

    def require_a_case(self) -> None:
        """Refuse observations that cannot be meant for these contacts."""
        if not self.cases().any():
            raise self._no_case()
        if self.contacts and not self._in_contacts.any():
            raise self.contacts[0].origin.error("there are no contacts in it.")
        if self.contacts and not self._in_contacts[self.seen.person].any():
            theirs = some(self.people.ids[self._in_contacts][:3])
            raise InputError(
                f"{self.place([0])}: no id here matches one in the contacts. These begin with "
                f"{some(self.people.ids[self.seen.person[:3]])}, and those with {theirs}."
            )
        if not self.contacts and self.options.background is False:
            raise InputError("There are no contacts. Give some, or groups, or background mixing.")

    def _no_case(self) -> InputError:
        name = some(table.origin.name for table in self.observed) or "the observations"
        return InputError(f"{name}: there is no observed case, so no outbreak to reconstruct.")

    def cases(self) -> Bools:
        """Who has an observation that points to an infection."""
        kind = self.seen.kind
        return self._marks(self.seen.person[(kind != SUSCEPTIBLE) & (kind != NEGATIVE)])

    def unlisted(self) -> Bools:
        return ~self._marks(self.seen.person)

    def _marks(self, people: Ints) -> Bools:
        return np.bincount(people, minlength=len(self.people)) > 0

    def row_labels(self, entries: Any) -> list[tuple[Table, list[Any]]]:
        """Entries of `seen` as rows of their tables."""
        entries, result = np.asarray(entries, int), []
        for table in self.observed:
            if len(mine := entries[(entries >= 0) & (entries < len(table))]):
                result.append((table, table.rows[mine].tolist()))
            entries = entries - len(table)
        return result

    def place(self, entries: Any) -> str:
        return "; ".join(table.origin.place(rows) for table, rows in self.row_labels(entries))

    def transmission(self, model: Model) -> dict[str, Any]:
        """The chance in each setting that has a row without its own. None where it is unknown."""
        chances = transmission_by_setting(model, self.rows.settings, self.options.background)
        used = np.bincount(self.rows.setting, np.isnan(self.rows.own_chance), len(chances))
        return {name: p for (name, p), rows in zip(chances.items(), used, strict=True) if rows}

    def unknowns(self, model: Model) -> list[str]:
        """What the model leaves out."""
        result = ["transmission"] if None in self.transmission(model).values() else []
        return result + ["recovery"] * (model.recovery is None and model.infectious_period is None)

    def problem(self, model: Model) -> Problem:
        if unknown := self.unknowns(model):
            raise InputError(f"The model needs its {some(unknown)}.")
        if model.latent_period is None and len(rows := np.flatnonzero(self.seen.kind == EXPOSED)):
            raise InputError(f"{self.place(rows)}: the state E needs a --latent-period.")
        chances = self.transmission(model)
        by_setting = np.array([chances.get(name, 0.0) for name in self.rows.settings])
        own = self.rows.own_chance
        probability = np.where(np.isnan(own), by_setting[self.rows.setting], own)
        factors = np.array(model.infectiousness or [1.0])[: max(self.clock.steps, 1)]
        varying = np.flatnonzero(factors != factors[-1])
        return Problem(
            len(self.people),
            self.clock.steps,
            weigh(self._spells, probability, factors[: varying.max(initial=-1) + 2]),
            make_course(model, self.clock, self.people),
            self.evidence(model)[0],
            self._origin(),
        )

    def evidence(self, model: Model) -> tuple[Evidence, Ints]:
        """The evidence, and the entry of `seen` that each of its rows came from."""
        columns = np.stack(self.seen)
        if self.options.unlisted == "susceptible":
            others = np.flatnonzero(self.unlisted())
            last_seen = np.full(len(others), self.seen.last.max(initial=0))
            added = [others, np.full(len(others), SUSCEPTIBLE), last_seen, last_seen]
            columns = np.concatenate([columns, added], axis=1)
        person, kind, first, last = columns
        accuracy = model.sensitivity, model.specificity
        return sort_evidence(len(self.people), person, kind, first, last, accuracy)

    def _origin(self) -> Origin:
        options, window = self.options, self.clock.window
        if options.source_prior is not None:
            prior = _each(options.source_prior, "source_prior", 1.0)
            return Origin(self.people.spread(prior, "source_prior", 0.0), None, window)
        given = 1.0 if options.source_weights is None else options.source_weights
        weights = self.people.spread(_each(given, "source_weights", np.inf), "source_weights", 1.0)
        return Origin(weights, float(options.sources or 1), window)

    def summary(self) -> str:
        """One line on what was assumed."""
        clock, options = self.clock, self.options
        contacts = sum(map(len, self.contacts))
        parts = [count(len(self.people), "person", "people"), count(contacts, "contact")]
        parts[1] += " and background mixing" * (options.background is not False)
        parts.append(f"{count(clock.steps, 'step')} of {clock.show_step()}")
        sources = f"{options.sources or 1:g} source{'s' * (options.sources not in (1, None))}"
        began = f"infected at {clock.show(0)}"
        if options.max_age is not None:
            began = f"infected at some time from {clock.show(0)} on"
        parts.append(f"{sources if options.source_prior is None else 'any sources'} {began}")
        parts.append(f"{count(int(self.unlisted().sum()), 'person', 'people')} unlisted")
        return f"{', '.join(parts)}, taken as {options.unlisted}."

    def notes(self) -> list[str]:
        """How the tables were read and joined."""
        notes = self._said(problems=False)
        alone = self.people.ids[~self._in_contacts & ~self.unlisted()]
        if len(alone) and self.contacts:
            people = count(len(alone), "observed person", "observed people")
            notes.append(f"Kept {people} with no listed contact: {some(alone)}.")
        return notes

    def problems(self) -> list[str]:
        return self._said(problems=True)

    def _said(self, problems: bool) -> list[str]:
        tables = [*self.contacts, *self.observed]
        return list(dict.fromkeys(x for table in tables for x in table.origin.said(problems)))


def _listed(tables: Any) -> list[Any]:
    return [] if tables is None else list(tables) if isinstance(tables, list | tuple) else [tables]


def _each(value: Any, name: str, most: float) -> Any:
    meaning = "a probability, from 0 to 1" if most == 1 else "a number, 0 or more"
    if hasattr(value, "items"):
        return {k: _checks.number(x, f"{name} for {k}", meaning, 0, most) for k, x in value.items()}
    return _checks.number(value, name, meaning, 0, most)
