"""What runs on a worker: one part's messages, and the commands that act on them."""

from dataclasses import dataclass
from typing import Any

from broadstreet._cluster.parts import Part, Route
from broadstreet._engines.bp.layout import DRIFT
from broadstreet._engines.bp.sweeper import Strength, Sweeper
from broadstreet._engines.bp.update import Schedule
from broadstreet._errors import ClusterError
from broadstreet._ragged import spans
from broadstreet._types import Array

Post = dict[tuple[int, int], Array]  # messages, by their sender's colour and the other part

_HELD: dict[str, "Holder"] = {}


@dataclass
class Command:
    key: str
    number: int  # of commands before it
    action: str
    arguments: tuple[Any, ...]
    senders: tuple[int, ...] = ()  # the parts whose post comes with it


class Holder:
    def __init__(self, part: Part, wide: bool, threads: int) -> None:
        self.part, self.sweeper, self.commands = part, Sweeper(part.share, wide, threads), 0
        self._messages = self.sweeper.state.messages

    def start(self) -> tuple[Any, Post]:
        """Tell the senders how their messages start, since damping needs the old values."""
        return None, {key: self._messages[spans(*at)] for key, at in self.part.incoming.items()}

    def receive(self, sender: int, post: Post) -> None:
        routes = self.part.outgoing if self.commands == 1 else self.part.incoming
        for (colour, _), values in post.items():
            route: Route = routes[colour, sender]
            drift = self._messages[route[0] + DRIFT]
            self._messages[spans(*route)] = values
            if self.commands == 1:
                self._messages[route[0] + DRIFT] = 0.0
            elif not self.sweeper.wide:  # Wide numbers do not add in numpy; they stay due instead.
                self._messages[route[0] + DRIFT] += drift
            else:
                self._messages[route[0] + DRIFT] = 1.0

    def sweep(self, colour: int, strength: Strength, schedule: Schedule) -> tuple[Any, Post]:
        self.sweeper.sweep_group(colour, strength, schedule)
        post = {}
        for key, route in self.part.outgoing.items():
            if key[0] == colour:
                post[key] = self._messages[spans(*route)]
                self._messages[route[0] + DRIFT] = 0.0
        is_last = colour == len(self.part.share.groups) - 1
        return self.sweeper.outcome() if is_last else None, post

    def measure(self, *arguments: Any) -> tuple[Any, Post]:
        return self.sweeper.measure(*arguments), {}

    def read(self, *arguments: Any) -> tuple[Any, Post]:
        return self.sweeper.read(*arguments), {}


def obey(command: Command, *post: Post) -> tuple[Any, Post]:
    """A command changes the part, so it must run exactly once and in order."""
    if command.action == "start":
        _HELD[command.key] = Holder(*command.arguments)
    holder = _HELD.get(command.key)
    if holder is None or holder.commands != command.number:
        raise ClusterError(
            "A worker lost its part of the messages. No answer was given; run again."
        )
    for sender, messages in zip(command.senders, post, strict=True):
        holder.receive(sender, messages)
    holder.commands += 1
    arguments = () if command.action == "start" else command.arguments
    result: tuple[Any, Post] = getattr(holder, command.action)(*arguments)
    return result


def answer(result: tuple[Any, Post]) -> Any:
    return result[0]


def post_for(result: tuple[Any, Post], part: int) -> Post:
    return {key: values for key, values in result[1].items() if key[1] == part}


def release(key: str) -> None:
    _HELD.pop(key, None)
