"""Put a contradiction, or a surprise, in the user's terms: who, which rows, and the ways out."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from broadstreet._errors import ImpossibleObservations, count, some
from broadstreet._problem.evidence import NEGATIVE, POSITIVE
from broadstreet._problem.problem import Contradiction
from broadstreet._problem.study import Study
from broadstreet._states import STATES

_PHRASES = {"S": "susceptible", "E": "exposed", "I": "infectious", "R": "recovered"}
_PHRASES |= {"case": "a case", "infection": "infected", "onset": "falling ill"}
_PHRASES |= {"recovery": "recovering"}
_SHOWN = 3


@contextmanager
def explaining(study: Study) -> Iterator[None]:
    """Raise any contradiction within as `ImpossibleObservations`."""
    try:
        yield
    except Contradiction as contradiction:
        raise _explain(study, contradiction) from None


def describe(study: Study, entry: int) -> str:
    """One observation, such as "infectious at 3"."""
    _, kind, first, last = (column[entry] for column in study.seen)
    show = study.clock.show
    when = f"at {show(first)}" if first == last else f"between {show(first)} and {show(last)}"
    return f"{_PHRASES.get(STATES[kind], STATES[kind])} {when}"


def _explain(study: Study, found: Contradiction) -> ImpossibleObservations:
    people = found.people
    if study.unlisted()[people].all():  # An engine met the zero at someone with no rows.
        people = np.flatnonzero(study.cases()).tolist()
    rank = np.full(len(study.people), len(people))
    rank[people] = np.arange(len(people))
    entries = np.flatnonzero(rank[study.seen.person] < len(people))
    entries = entries[np.argsort(rank[study.seen.person[entries]], kind="stable")]
    names = study.people.ids[people].tolist()
    first_entries = entries[study.seen.person[entries] == people[0]]
    first = f"{names[0]} is {some(describe(study, at) for at in first_entries[: _SHOWN * 2])}"
    others = f" The same goes for {some(names[1:], _SHOWN)}." if len(names) > 1 else ""
    start = study.clock.show(0)
    ways = ["check the dates"]
    if found.cause == "own rows":
        cause = f"{first}. No course of the disease from {start} on fits that.{others}"
        ways += ["allow an earlier start (--start, --max-age)", "widen the model's delays"]
    elif found.cause == "unreached":
        cause = f"{first}, but nobody who could have been infectious met them in time, and they "
        cause += f"cannot have been a source either.{others}"
        ways += ["allow an earlier or unknown start (--start, --max-age)"]
        ways += ["allow more sources (--sources)", "allow for unlisted contacts (--background)"]
    elif found.cause == "too few candidates":
        cause = f"only {count(len(found.people), 'person', 'people')} could have been a source."
        ways += ["ask for fewer sources (--sources)", "allow an earlier start (--start, --max-age)"]
    else:
        needed = found.needed or int(study.options.sources or 1) + 1
        cause = f"no outbreak fits what was seen of {some(names)} together with the rest."
        if found.cause == "separate":
            cause = f"the cases need at least {needed} sources: no single chain of contacts "
            cause += f"reaches {some(names)}."
        if study.options.source_prior is None:
            ways += [f"allow more sources (--sources {needed})"]
        ways += ["allow an earlier or unknown start (--start, --max-age)"]
        ways += ["allow for unlisted contacts (--background)"]
    tested = np.isin(study.seen.kind[entries], [POSITIVE, NEGATIVE]).any()
    ways += [f"{'' if tested else 'enter doubtful rows as tests and '}allow for test error"]
    remedy = f"{', '.join(ways[:-1])}, or {ways[-1]} (--sensitivity, --specificity)."
    rows = [row for _, rows in study.row_labels(entries) for row in rows]
    place = study.place(entries) or study.observed[0].origin.name
    return ImpossibleObservations(f"{place}: {cause} You can {remedy}", names, rows)
