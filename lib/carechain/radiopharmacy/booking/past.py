"""What a plan has done by some minute, and the check that a new plan keeps it. It knows nothing of any model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from carechain.core.display.markup import clock, count, number
from carechain.core.verification import Violation
from carechain.radiopharmacy.case import Case

NOISE = 1e-5
"""Minutes by which a solver's times may be off. A batch that is due at the very minute of a failure is released."""
_SLACK = 1e-4
_BATCH = ["cyclotron", "run", "batch"]

Plan = Mapping[str, pd.DataFrame]


class Batch(NamedTuple):
    added: float
    received: float
    release: float
    doses: float


class Run(NamedTuple):
    start: float
    batches: list[Batch]


def runs_of(plan: Plan) -> dict[tuple[int, int], Run]:
    """By cyclotron and run."""
    loads = plan["doses"].groupby(_BATCH)["doses"].sum().to_dict()
    runs = {
        (cyclotron, run): Run(start, []) for cyclotron, run, start in plan["runs"].itertuples(index=False)
    }
    for cyclotron, run, batch, added, release in plan["batches"].sort_values("batch").itertuples(index=False):
        earlier = runs[cyclotron, run].batches
        received = added + sum(each.added for each in earlier)
        earlier.append(Batch(added, received, release, loads.get((cyclotron, run, batch), 0)))
    return runs


class Begun(NamedTuple):
    """A run whose setup has started."""

    start: float
    released: list[Batch]
    beam: float
    """Its minutes of bombardment so far. A batch's are the last before its release."""
    goes_on: bool
    """It has neither ended nor been interrupted, so it may release more."""
    lost: float
    """The doses that the failure has cost it."""


@dataclass(frozen=True, eq=False)
class Past:
    """A plan as it stands `now`, when the cyclotron `failed` stops."""

    case: Case
    plan: Plan
    now: float
    failed: int

    @property
    def begun(self) -> dict[tuple[int, int], Begun]:
        found = {}
        for key, (start, batches) in runs_of(self.plan).items():
            released = [batch for batch in batches if batch.release <= self.now + NOISE]
            if start >= self.now - NOISE and not released:
                continue
            beam = sum(min(max(self.now - b.release + b.added, 0), b.added) for b in batches)
            to_come = batches[len(released) :]
            if key[0] == self.failed:
                found[key] = Begun(start, released, beam, False, sum(batch.doses for batch in to_come))
            else:
                found[key] = Begun(start, released, beam, bool(to_come), 0)
        return found

    @property
    def dispatched(self) -> dict[str, float]:
        """The arrival of each delivery that has left, by hospital."""
        hospitals, deliveries = self.case.by_name, self.plan["deliveries"].itertuples(index=False)
        return {name: time for name, time in deliveries if time - hospitals[name].travel < self.now - NOISE}

    def violations(self, new: Plan) -> list[Violation]:
        """Where a new plan undoes what has happened, or starts something before now."""
        return [*self._in_production(new), *self._on_the_road(new)]

    def _in_production(self, new: Plan) -> Iterator[Violation]:
        begun, runs, now = self.begun, runs_of(new), clock(self.now / 60)
        for key in sorted({*begun, *runs}):
            who, was, run = "cyclotron {}, run {}".format(*key), begun.get(key), runs.get(key)
            if was is None:
                if (start := runs[key].start) < self.now - _SLACK:
                    yield Violation("in the past", f"{who} starts at {clock(start / 60)}, but it is {now}")
            elif run is None or abs(run.start - was.start) > _SLACK:
                yield Violation(
                    "already made", f"{who} started at {clock(was.start / 60)}, but the plan changes that"
                )
            else:
                yield from self._in_run(who, was, run)

    def _in_run(self, who: str, was: Begun, run: Run) -> Iterator[Violation]:
        for at, made in enumerate(was.released):
            what = f"{who}, batch {at + 1} was released at {clock(made.release / 60)}"
            kept = run.batches[at] if at < len(run.batches) else None
            if not kept or max(abs(kept.release - made.release), abs(kept.added - made.added)) > _SLACK:
                yield Violation("already made", f"{what}, but the plan changes that")
            elif kept.doses > made.doses + _SLACK:
                more = f"with {count(made.doses, 'dose')}, but the plan takes {number(kept.doses)}"
                yield Violation("already made", f"{what} {more}")
        for batch in run.batches[len(was.released) :]:
            what = f"{who} releases a batch at {clock(batch.release / 60)}"
            if not was.goes_on:
                yield Violation("run is over", f"{what}, but it has ended or been interrupted")
            elif batch.received < was.beam - _SLACK:
                yield Violation(
                    "already made", f"{what}, with less than the {number(was.beam)} minutes it has had"
                )
            elif batch.release - self.now < batch.received - was.beam - _SLACK:
                yield Violation("in the past", f"{what}, with more bombardment than there is time left for")

    def _on_the_road(self, new: Plan) -> Iterator[Violation]:
        dispatched = self.dispatched
        for name in dispatched:
            if not all(_are_alike(self.plan[t], new[t], name) for t in ("deliveries", "injections", "doses")):
                yield Violation(
                    "already sent", f"{name}'s delivery has left, but the plan changes it or its patients"
                )
        for name, time in new["deliveries"].itertuples(index=False):
            leaves = time - self.case.by_name[name].travel
            if name not in dispatched and leaves < self.now - _SLACK:
                late = f"would leave at {clock(leaves / 60)}, but it is {clock(self.now / 60)}"
                yield Violation("in the past", f"{name}'s delivery {late}")


def _are_alike(one: pd.DataFrame, other: pd.DataFrame, hospital: str) -> bool:
    """Whether a hospital's rows have the same keys, and the same number in their last column."""
    old, new = (
        {
            row[:-1]: row[-1]
            for row in rows.itertuples(index=False, name=None)
            if row[0] == hospital and row[-1]
        }
        for rows in (one, other)
    )
    return old.keys() == new.keys() and all(abs(old[key] - new[key]) <= _SLACK for key in old)
