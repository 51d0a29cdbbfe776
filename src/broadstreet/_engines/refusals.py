"""A method that cannot use some input says which."""

from broadstreet._errors import InputError
from broadstreet._problem.problem import Problem


def refuse(method: str, what: str) -> InputError:
    return InputError(f"The method '{method}' cannot use {what}. The method 'auto' or 'bp' can.")


def require_one_source(method: str, problem: Problem, known_start: bool) -> None:
    if problem.origin.count != 1:
        raise refuse(method, "several sources" if problem.origin.count else "a source_prior")
    if known_start and problem.origin.window > 0:
        raise refuse(method, "an unknown start (max_age)")
