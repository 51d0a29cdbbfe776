"""The flags that commands share, in groups. A command takes a group as one argument."""

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from broadstreet._cli.output import say
from broadstreet._errors import ClusterError, InferenceWarning, InputError


def flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Contacts = Annotated[Path, typer.Argument(metavar="CONTACTS", help="Who met whom, or ward stays.")]
Tables = Annotated[
    list[Path],
    typer.Argument(
        metavar="[CONTACTS] OBSERVATIONS",
        help="Who met whom, and then the observations or a line list. With --group or "
        "--background, a line list is enough. More files of observations may follow.",
    ),
]
Format = Annotated[Literal["table", "csv", "json"], flag("What to print.", "--format")]
Out = Annotated[Path | None, flag("Write the tables, a report and a summary here.", metavar="DIR")]
Hidden = Annotated[float, flag("The share of people who are not observed.")]
MinSize = Annotated[int, flag("Only outbreaks that reach this many people count.")]
Sources = Annotated[int, flag("How many sources, chosen at random. By default 1.")]
Text = str | None
_DELAY = 'A length, a list of chances, or like "gamma(mean=10d, sd=2d)".'


@dataclass
class Disease:
    transmission: Annotated[
        Text,
        flag(
            "The chance per contact row; on a static graph, per step. By setting: "
            "household=0.1,school=0.01. Estimated if left out.",
            metavar="P",
        ),
    ] = None
    recovery: Annotated[
        Text, flag("The chance per step, or a CSV of id,value. Estimated if left out.", metavar="P")
    ] = None
    infectious_period: Annotated[
        Text, flag(f"Instead of --recovery. {_DELAY}", metavar="DELAY")
    ] = None
    latent_period: Annotated[Text, flag("From infection to infectiousness.", metavar="DELAY")] = (
        None
    )
    incubation_period: Annotated[Text, flag("From infection to symptoms.", metavar="DELAY")] = None
    infectiousness: Annotated[
        Text, flag("Factors on transmission by steps since infection: 0.5,1,0.2.", metavar="LIST")
    ] = None
    sensitivity: Annotated[float, flag("Of a test. By default 1.")] = 1.0
    specificity: Annotated[float, flag("Of a test. By default 1.")] = 1.0


@dataclass
class Time:
    start: Annotated[
        Text, flag("When the source was infected. By default the first contact.", metavar="TIME")
    ] = None
    end: Annotated[Text, flag("The last time to model.", metavar="TIME")] = None
    step: Annotated[Text, flag("A number, or like 1d or 20min.", metavar="LENGTH")] = None
    time_unit: Annotated[
        Text, flag("What 1 means in numeric times, such as 1h.", metavar="LENGTH")
    ] = None


@dataclass
class Outbreak:
    max_age: Annotated[
        Text,
        flag(
            "Instead of --start: it began at most this long before the last observation.",
            metavar="LENGTH",
        ),
    ] = None
    sources: Annotated[float, flag("How many sources. By default 1.")] = 1
    source_prior: Annotated[
        Text, flag("Instead: each person's chance of being one, or a CSV of id,value.", metavar="P")
    ] = None
    source_weights: Annotated[
        Text,
        flag("Who is how many times likelier to be a source: ID=10, or a CSV.", metavar="BY_ID"),
    ] = None
    unlisted: Annotated[
        Literal["unobserved", "susceptible"],
        flag("People with no observation. A complete line list implies susceptible."),
    ] = "unobserved"


@dataclass
class Mixing:
    directed: Annotated[
        bool | None,
        flag("Whether a contact transmits only from i to j.", "--directed/--undirected"),
    ] = None
    group: Annotated[
        list[str] | None,
        flag("All who share a value in this column meet. May be repeated.", metavar="COLUMN"),
    ] = None
    background: Annotated[
        Text, flag('The chance per step that anyone infects anyone, or "fit".', metavar="P")
    ] = None


@dataclass
class Reading:
    columns: Annotated[
        Text, flag("The contacts' columns: time,i,j in order, or i=NAME,j=NAME.", metavar="ROLES")
    ] = None
    observation_columns: Annotated[
        Text, flag("The same for observations: id=NAME,onset=NAME.", metavar="ROLES")
    ] = None
    sheet: Annotated[Text, flag("The contacts' sheet in a workbook.", metavar="NAME")] = None
    observation_sheet: Annotated[Text, flag("The observations' sheet.", metavar="NAME")] = None
    encoding: Annotated[Text, flag("Of text files, such as cp1250.", metavar="NAME")] = None
    day_first: Annotated[
        bool | None, flag("How to read 01/02/2024.", "--day-first/--month-first")
    ] = None


@dataclass
class Computing:
    tolerance: Annotated[float | None, flag("Stop when beliefs move less. By default 1e-4.")] = None
    max_iterations: Annotated[int | None, flag("The most sweeps.")] = None
    threads: Annotated[int | None, flag("By default all cores.")] = None
    seed: Annotated[int, flag("The same seed gives the same answer. By default 0.")] = 0
    progress: Annotated[bool, flag("Show a bar during long work.")] = True
    workers: Annotated[int | None, flag("Start a local Dask cluster of this size.")] = None
    scheduler: Annotated[Text, flag("Join a Dask cluster.", metavar="ADDRESS")] = None


Method = Annotated[
    str,
    flag(
        "auto (the default), bp, sample, exact, fixed-source, dmp, dmpr or jordan.", metavar="NAME"
    ),
]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's groups into flags for Typer, and turn its errors into exit codes."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)
    }
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name not in groups]
    for group in groups.values():
        for p in inspect.signature(group).parameters.values():
            p.annotation.__metadata__[0].rich_help_panel = group.__name__
            parameters.append(p.replace(kind=p.KEYWORD_ONLY))

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        try:
            with warnings.catch_warnings(action="ignore", category=InferenceWarning):
                command(**values)  # It prints the warnings itself.
        except (InputError, ClusterError) as error:
            say(f"Error: {error}")
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except MemoryError:
            say("Error: the memory ran out. Use longer steps (--step), or fewer contacts.")
            raise typer.Exit(1) from None

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
