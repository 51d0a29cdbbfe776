"""Rows of different lengths, laid end to end in one array."""

import numpy as np

from broadstreet._types import Ints


def starts(lengths: Ints) -> Ints:
    """Where each row begins, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)])


def spans(begin: Ints, lengths: Ints) -> Ints:
    """begin[0], begin[0] + 1, … for lengths[0] numbers, and so on for each row."""
    return np.asarray(np.repeat(begin - starts(lengths)[:-1], lengths) + np.arange(lengths.sum()))
