"""One inference over several workers.

They update one colour of people at a time and then exchange the messages that cross between them,
directly. That is the order of a single process, so the answer is the same.
"""

import contextlib
import uuid
import warnings
from typing import Any

import numpy as np

from broadstreet._cluster import worker
from broadstreet._cluster.parts import assign, cut
from broadstreet._cluster.tasks import finishing, live_workers, result_of
from broadstreet._engines.beliefs import Timing
from broadstreet._engines.bp.sweeper import Measurement, Reading, Share, Strength
from broadstreet._engines.bp.update import Schedule
from broadstreet._problem.problem import Contradiction
from broadstreet._types import Array, Floats, Ints


class PartitionedSweeper:
    def __init__(self, share: Share, wide: bool, client: Any) -> None:
        self.client, self._colours = client, len(share.groups)
        workers = live_workers(client)[: len(share.source_weights)]
        used, part_of = np.unique(assign(share.layout, len(workers)), return_inverse=True)
        self._workers, threads = workers[: len(used)], client.nthreads()
        self._name, self._commands = uuid.uuid4().hex, 0
        self._people, self._slots, self._neighbours, arguments = [], [], [], []
        for number, address in enumerate(self._workers):
            part, people, slots = cut(share, part_of, number)
            self._people.append(people)
            self._slots.append(slots)
            self._neighbours.append(tuple(sorted({other for _, other in part.incoming})))
            arguments.append((part, wide, threads.get(address, 1)))
        self._last: list[Any] = []
        with warnings.catch_warnings():  # Each part is large, and is sent exactly once.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._command("start", arguments)

    def _submit(self, number: int, function: Any, *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, workers=[self._workers[number]], pure=False)

    def _command(self, action: str, arguments: list[tuple[Any, ...]]) -> None:
        """Queue a command for each part, after its last one and with its neighbours' post."""
        futures = []
        for number, own in enumerate(arguments):
            senders = (number, *self._neighbours[number]) if self._last else ()
            post = [self._submit(k, worker.post_for, self._last[k], number) for k in senders]
            command = worker.Command(f"{self._name}-{number}", self._commands, action, own, senders)
            futures.append(self._submit(number, worker.obey, command, *post))
        self._last, self._commands = futures, self._commands + 1

    def _ask(self, action: str, *arguments: Any) -> list[Any]:
        self._command(action, [arguments] * len(self._workers))
        futures = [self._submit(k, worker.answer, last) for k, last in enumerate(self._last)]
        answers = {}
        for future in finishing(self.client, futures, self._workers):
            try:
                answers[future] = result_of(future)
            except Contradiction:  # Its people are numbered within some part.
                raise Contradiction("together", []) from None
        return [answers[future] for future in futures]

    def sweep(self, strength: Strength, schedule: Schedule) -> tuple[float, Floats]:
        for colour in range(self._colours - 1):
            self._command("sweep", [(colour, strength, schedule)] * len(self._workers))
        changes, sources = zip(
            *self._ask("sweep", self._colours - 1, strength, schedule), strict=True
        )
        return max(changes), _joined(sources, self._people)

    def measure(self, strength: Strength) -> Measurement:
        log_z, exponent, *sources = zip(*self._ask("measure", strength), strict=True)
        return Measurement(sum(log_z), sum(exponent), *(_joined(x, self._people) for x in sources))

    def read(self, strength: Strength, with_credit: bool, boost: Strength) -> Reading:
        timings, seeded, infector = zip(*self._ask("read", strength, True, boost), strict=True)
        timing = Timing(*(_joined(tables, self._people) for tables in zip(*timings, strict=True)))
        return Reading(timing, _joined(seeded, self._people), _joined(infector, self._slots))

    def close(self) -> None:
        """Free the workers' memory."""
        self._last = []
        with contextlib.suppress(Exception):  # A dead worker holds nothing.
            alive = [k for k, at in enumerate(self._workers) if at in self.client.nthreads()]
            freed = [self._submit(k, worker.release, f"{self._name}-{k}") for k in alive]
            list(finishing(self.client, freed, [self._workers[k] for k in alive]))


def _joined(pieces: Any, places: list[Ints]) -> Array:
    whole = np.empty((sum(map(len, places)), *pieces[0].shape[1:]))
    for piece, place in zip(pieces, places, strict=True):
        whole[place] = piece
    return whole
