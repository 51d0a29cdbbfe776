"""The user's times and dates become steps, and back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from broadstreet._errors import InputError
from broadstreet._limits import MAX_STEPS
from broadstreet._model.durations import DAY, describe, read_duration
from broadstreet._problem.options import Assumptions
from broadstreet._tables.table import Table
from broadstreet._tables.times import (
    UNIX_SECONDS,
    Times,
    are_dates,
    in_zone,
    numbers_as_dates,
    read_time,
    show_time,
)
from broadstreet._types import Array, Ints

_TIME_COLUMNS = ("time", "until")
_ROUNDING = 1e-9  # of a step, so that 0.3 lies in step 3 when steps are 0.1 long
_FARTHEST = 1 << 26  # steps from the start


@dataclass(frozen=True)
class Clock:
    """Time x lies in step floor((x − start) / step). Dates are counted in seconds from 1970."""

    start: float
    step: float
    steps: int
    window: int  # the last step in which the outbreak can begin
    unit: float  # seconds in one unit of time
    dated: bool
    zone: Any = None

    @property
    def _by_calendar(self) -> bool:
        """Steps of whole days follow the wall clock across changes of summer time."""
        return self.step % DAY == 0

    def position(self, times: Times) -> Array:
        if not are_dates(times):
            return np.asarray(times)
        times = in_zone(times, self.zone)
        times = times.tz_localize(None) if self._by_calendar else times
        return np.where(times.isna(), np.nan, times.asi8 / 1e6)

    def step_of(self, times: Times) -> Ints:
        steps = np.floor((self.position(times) - self.start) / self.step + _ROUNDING)
        return np.asarray(np.clip(steps, -_FARTHEST, _FARTHEST), np.int64)

    def spans(self, table: Table) -> tuple[Ints, Ints]:
        """The first and the last step of each row of a timed table."""
        times = table.columns["time"]
        first, last = (self.step_of(times),) * 2
        if (until := table.columns.get("until")) is not None:
            given, last = ~pd.isna(until), first.copy()
            last[given] = self.step_of(until[given])
        return first, last

    def read(self, value: Any, name: str) -> Times:
        """An option's time, as a column of one entry."""
        time = read_time(value, name)
        if isinstance(time, pd.Timestamp) and self.dated:
            return pd.DatetimeIndex([time])
        if isinstance(time, pd.Timestamp) and self.unit == 1:
            return np.array([time.timestamp()])
        if isinstance(time, pd.Timestamp) or self.dated:
            kind = "dates" if self.dated else "numbers"
            raise InputError(f"{name} is {value}, and the times in the tables are {kind}.")
        return np.array([time])

    def time_of(self, steps: Any) -> Times:
        """When steps begin. They may be fractions, or NaN."""
        position = self.start + self.step * np.atleast_1d(steps)
        if not self.dated:
            return position
        dates = pd.to_datetime(np.round(position * 1e3), unit="ms", utc=bool(self.zone))
        return in_zone(dates.tz_localize(None) if self._by_calendar else dates, self.zone)

    def length_of(self, steps: Array) -> Any:
        length = steps * self.step
        return pd.to_timedelta(np.round(length), unit="s") if self.dated else length

    def show(self, step: float) -> str:
        return show_time(self.time_of(step)[0])

    def show_step(self) -> str:
        return describe(self.step) if self.dated else f"{self.step:g}"


def make_clock(contacts: list[Table], observed: list[Table], options: Assumptions) -> Clock:
    """Also brings the tables' times to one kind."""
    timed = [table for table in [*contacts, *observed] if "time" in table.columns and len(table)]
    clock = _units(timed, options)
    met = [table for table in contacts if "time" in table.columns and len(table)]
    seen = [table for table in observed if len(table)]
    last_seen = _extreme(clock, seen, latest=True)
    end = _option(clock, options.end, "end") or last_seen
    if end is None and (last_met := _extreme(clock, met, latest=True)):
        end = last_met[0] + clock.step, last_met[1]  # Those reached then are infected a step later.
    if end is None:
        raise InputError("Give the last time to simulate (--end): the contacts have no times.")
    if options.max_age is not None:
        age = read_duration(options.max_age, "max_age")
        length = (
            age.amount * DAY if clock.dated and not age.has_unit else age.in_units_of(clock.unit)
        )
        start = (last_seen or end)[0] - length, "--max-age"
    elif found := _option(clock, options.start, "start") or _extreme(clock, met, latest=False):
        start = found
    elif clock.dated:
        raise InputError(
            "The contacts have no dates, so say when the outbreak began: at a known date "
            "(--start), or at most so long before the last observation (--max-age 60d)."
        )
    else:
        start = 0, "the default start"
    clock = replace(clock, start=int(start[0]) if start[0] % 1 == 0 else start[0])
    steps = _count_steps(clock, start, end)
    window = (
        0 if options.max_age is None else min(_count_steps(clock, start, last_seen or end), steps)
    )
    return replace(clock, steps=steps, window=window)


Landmark = tuple[float, str]  # a time, and where it comes from


def _units(timed: list[Table], options: Assumptions) -> Clock:
    """A clock that knows the kind of time and the step, and no start yet."""
    named = {"start": options.start, "end": options.end}
    given = [read_time(value, name) for name, value in named.items() if value is not None]
    samples: list[Any] = [table.columns["time"][0] for table in timed] or given
    dated = any(isinstance(sample, pd.Timestamp) for sample in samples)
    zone = next((sample.tz for sample in samples if getattr(sample, "tz", None)), None)
    if dated:
        for table in timed:
            if not are_dates(table.columns["time"]):
                for name in table.columns.keys() & _TIME_COLUMNS:
                    table.columns[name] = numbers_as_dates(table.columns[name], table.origin)
                zone = zone or table.columns["time"].tz
            elif zone and table.columns["time"].tz is None:
                table.origin.note(f"its times have no zone, and were taken to be in {zone}.")
    is_unix = not dated and any(UNIX_SECONDS[0] <= x < UNIX_SECONDS[1] for x in samples)
    unit = 1.0 if dated or is_unix else DAY
    if options.time_unit is not None and not dated:
        text = str(options.time_unit)
        unit = read_duration(text if text[:1].isdigit() else f"1{text}", "time_unit").amount
    step = read_duration(1 if options.step is None else options.step, "step")
    length = step.amount * DAY if dated and not step.has_unit else step.in_units_of(unit or 1)
    if length == 0 or unit == 0:
        raise InputError("step and time_unit must be more than 0.")
    return Clock(0, int(length) if length.is_integer() else length, 0, 0, unit, dated, zone)


def _option(clock: Clock, value: Any, name: str) -> Landmark | None:
    return None if value is None else (clock.position(clock.read(value, name)).item(), f"--{name}")


def _extreme(clock: Clock, tables: list[Table], latest: bool) -> Landmark | None:
    found = []
    for table in tables:
        for name in table.columns.keys() & _TIME_COLUMNS:
            times = clock.position(table.columns[name])
            if not np.isnan(times).all():
                at = np.nanargmax(times) if latest else np.nanargmin(times)
                found.append((times[at].item(), table.origin.place([table.rows[at]])))
    return (max if latest else min)(found, default=None)


def _count_steps(clock: Clock, start: Landmark, end: Landmark) -> int:
    steps = (end[0] - start[0]) / clock.step + _ROUNDING
    if 0 <= steps < MAX_STEPS + 1:
        return int(steps)
    span = f"{clock.show(0)} ({start[1]}) to {clock.show(steps)} ({end[1]})"
    if steps < 0:
        raise InputError(
            f"Time would run backwards, from {span}. Check both, or give an earlier --start."
        )
    longer = float(f"{steps * clock.step / 100:.1g}")
    raise InputError(
        f"From {span} there are {int(steps):,} steps of {clock.show_step()}, and the limit is "
        f"{MAX_STEPS:,}. If one of those times is mistyped, mend it. Otherwise use longer steps, "
        f"such as --step {f'{longer / DAY:g}d' if clock.dated else f'{longer:.12g}'}."
    )
