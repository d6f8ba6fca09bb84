"""A day that was planned several times, joined up into what was driven."""

from collections.abc import Sequence

import pandas as pd

from carechain.core.errors import InputError
from carechain.organ_transport.case import SLACK, Case
from carechain.organ_transport.dispatch.replanning import Replan


def joined(case: Case, replans: Sequence[Replan]) -> dict[str, pd.DataFrame]:
    """The last plan's tables, after all that was past changing by then. An ambulance may have several `tours`."""
    if not replans or not all(again.result.has_plan for again in replans):
        raise InputError("give the day's replans in order: at least one, and each with a plan")
    last, parts = replans[-1].result.tables, []
    for again in replans:
        # A leg that had not begun is in the next plan, if it is driven at all.
        has_begun = again.driven["leave_h"] < again.now - SLACK
        parts.append(again.driven.assign(drive_min=again.driven["drive_min"].where(has_begun, 0.0)))
    stops = _stacked([*parts, last["stops"].dropna(subset="leave_h")])
    legs = stops.assign(
        tour=(stops["place"] == case.depot).groupby(stops["ambulance"]).cumsum(),
        back_h=stops["leave_h"] + stops["drive_min"] / 60,
    )
    tours = legs.groupby(["ambulance", "tour"], as_index=False).agg(
        {"leave_h": "min", "back_h": "max", "drive_min": "sum"}
    )
    rides = _stacked([*(again.delivered for again in replans), last["deliveries"]])
    for ride in rides[rides["picked_up_h"].isna()].itertuples():
        own = stops[stops["ambulance"] == ride.ambulance]
        starts = [stop.start_h for stop in own.itertuples() if f", {ride.order}, " in f", {stop.picks_up}, "]
        if starts:
            rides.at[ride.Index, "picked_up_h"] = starts[0]
    return last | {"tours": tours, "stops": stops, "deliveries": rides}


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    # An empty table's columns have no type, and would take that of the others away.
    return pd.concat([table for table in tables if len(table)] or tables[-1:], ignore_index=True)
