"""A day that is planned again and again, and a check of it as driven that shares no code with the study."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from carechain import organ_transport

ROUNDING = 1e-5


def moments(case, plan):
    """Each arrival, start and departure, the middle of each leg, wait and stop, band edges, and outside the day."""
    times = []
    for _, stops in plan.tables["stops"].groupby("ambulance"):
        own = np.unique(stops[["arrive_h", "start_h", "leave_h"]].stack().dropna())
        times += [*own, *(own[1:] + own[:-1]) / 2]
    edges = np.unique(case.traffic[["from_h", "to_h"]])
    return sorted({*times, *edges, *(edges[1:] + edges[:-1]) / 2, edges[0] - 1, edges[-1] + 3})


class DrivenDay:
    """`orders` has every order that is still wanted, as last stated, whether delivered or not."""

    def __init__(self, case, plan):
        self.morning, self.case, self.plan = case, case, plan
        self.orders = {row["order"]: row for row in case.orders.to_dict("records")}
        self.past, self.spent = [], 0.0

    def replan(self, now, news=(), cancelled=(), **options):
        """If there is no new plan, the earlier one stands."""
        table = pd.DataFrame(news) if news else None
        later = organ_transport.replan(
            self.case, self.plan, now, table, cancelled, time_limit=None, **options
        )
        assert later.spent + later.rest_of_earlier == pytest.approx(self.plan.objective)
        self._check_the_past_stands(later, now)
        if later.result.has_plan:
            assert later.result.verified
            assert (later.result.tables["stops"]["start_h"] >= now - ROUNDING).all()
            for row in news:
                self.orders[row["order"]] = self.orders.get(row["order"], {}) | row
            for name in cancelled:
                del self.orders[name]
            self.past += later.driven.itertuples()
            self.spent += later.spent
            self.case, self.plan = later.case, later.result
        return later

    def _check_the_past_stands(self, later, now):
        where = later.whereabouts.set_index("ambulance")
        for name, stops in self.plan.tables["stops"].groupby("ambulance"):
            kept = later.driven[later.driven["ambulance"] == name]
            for stop, following in itertools.pairwise(stops.itertuples()):
                if stop.start_h < now - ROUNDING:
                    assert stop.start_h in kept["start_h"].tolist()
                if stop.leave_h < now - ROUNDING < following.start_h:
                    assert where.at[name, "place"] == following.place or following.leave_h < now
                    assert where.at[name, "free_h"] >= following.arrive_h - ROUNDING

    def cost(self):
        """Of the whole day, which must keep the morning's rules."""
        rows = [*self.past, *self.plan.tables["stops"].itertuples()]
        cost, delivered = 0.0, []
        for ambulance in self.morning.fleet.to_dict("records"):
            stops = [row for row in rows if row.ambulance == ambulance["ambulance"]]
            cost += self._driving(ambulance, stops) + self._carrying(ambulance, stops, delivered)
        assert len(delivered) == len(set(delivered))
        left = [order.get("unserved_cost") for name, order in self.orders.items() if name not in delivered]
        assert all(map(pd.notna, left))
        return cost + sum(left)

    def _driving(self, ambulance, stops):
        case, depot = self.morning, self.morning.depot
        start = ambulance["start_place"] if pd.notna(ambulance.get("start_place")) else depot
        if not stops:
            assert start == depot or not ambulance.get("must_return")
            return 0
        assert stops[0].place == start and not _is_before(stops[0].start_h, ambulance.get("available_h"))
        minutes, back = 0.0, stops[-1].start_h
        for stop, following in itertools.zip_longest(stops, stops[1:]):
            goal, drive = following.place if following else depot, 0
            if goal != stop.place:
                bands = case.traffic.itertuples()
                (delay,) = [band.delay for band in bands if band.from_h <= stop.leave_h + 5e-7 < band.to_h]
                drive = case.travel_minutes.at[stop.place, goal] * (1 + delay)
                back = stop.leave_h + drive / 60
            assert not following or not _is_before(following.start_h, stop.leave_h + drive / 60)
            minutes += drive
        assert not _is_before(ambulance["back_by_h"], back)
        assert not _is_before(ambulance["max_shift_h"], back - stops[0].leave_h)
        return ambulance["fixed_cost"] + ambulance["cost_per_min"] * minutes

    def _carrying(self, ambulance, stops, delivered):
        name, penalties = ambulance["ambulance"], 0.0
        since = {key: math.nan for key, order in self.orders.items() if order.get("aboard") == name}
        for stop in stops:
            time, service = stop.start_h, 0.0
            for order in self._named(stop.delivers):
                picked_up, clamp = since.pop(order["order"]), order.get("clamp_h")
                assert stop.place == order["destination"]
                assert not _is_before(order["max_transit_h"], time - (picked_up if pd.isna(clamp) else clamp))
                for hours, rate in (
                    (order["earliest_h"] - time, order["early_cost_per_h"]),
                    (time - order["latest_h"], order["late_cost_per_h"]),
                ):
                    assert pd.notna(rate) or not hours > ROUNDING
                    penalties += np.nan_to_num(max(hours, 0) * rate)
                service += order["dropoff_h"]
                delivered.append(order["order"])
            for order in self._named(stop.picks_up):
                assert stop.place == order["origin"] and order["order"] not in since
                assert not any(_is_before(time, order.get(column)) for column in ("ready_h", "clamp_h"))
                assert not _is_before(order.get("pickup_by_h"), time)
                assert pd.isna(order.get("ambulance")) or order["ambulance"] == name
                assert order["cargo"] != "patient" or ambulance["carries_patients"]
                since[order["order"]] = time
                service += order["pickup_h"]
            assert sum(self.orders[key]["volume"] for key in since) <= ambulance["capacity"]
            assert math.isnan(stop.leave_h) or stop.leave_h == pytest.approx(time + service)
        assert not since
        return penalties

    def _named(self, names):
        return [self.orders[name] for name in names.split(", ") if name]


def _is_before(one, other):
    """A blank is before nothing."""
    return pd.notna(one) and pd.notna(other) and one < other - ROUNDING


def some_news(day, now, rng):
    """A new order, and mostly a change or a cancellation, of those that are not past changing."""
    hospitals = day.morning.travel_minutes.index[1:]
    origin, destination = rng.choice(hospitals, 2, replace=False)
    name = f"new at {now:.4f}"
    news = [
        {
            "order": name, "origin": origin, "destination": destination, "cargo": "liver",
            "earliest_h": now + 0.5, "latest_h": now + 1.5, "early_cost_per_h": 20.0, "late_cost_per_h": 200.0,
            "max_transit_h": 2.0, "pickup_h": 0.1, "dropoff_h": 0.1, "volume": 2.0, "unserved_cost": 2000.0,
        }
    ]  # fmt: skip
    # A stop outside the traffic bands is kept as soon as the ambulance makes for it.
    stops = day.plan.tables["stops"]
    is_open = stops.groupby("ambulance")["leave_h"].shift() >= now
    in_band = [
        ((day.case.traffic["from_h"] <= h) & (h < day.case.traffic["to_h"])).any() for h in stops["start_h"]
    ]
    ahead = stops[is_open | ((stops["start_h"] >= now) & np.array(in_band, bool))]
    to_deliver, to_collect = (
        [order for names in ahead[column] for order in names.split(", ") if order]
        for column in ("delivers", "picks_up")
    )
    cancelled = [str(rng.choice(to_collect))] if to_collect and rng.random() < 0.5 else []
    if (others := [order for order in to_deliver if order not in cancelled]) and rng.random() < 0.7:
        order = day.orders[rng.choice(others)]
        elsewhere = [place for place in hospitals if place != order["origin"]]
        news.append({"order": order["order"], "destination": str(rng.choice(elsewhere))})
    return news, cancelled
