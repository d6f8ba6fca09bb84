"""A seeded case, written in a random one of the forms that exports take, reads back with the same values."""

import datetime as dt
import itertools
import math
import random

import jdatetime
import numpy as np
import openpyxl
import pandas as pd
import pytest
from saving import write_rows
from tiers import mostly_slow

from carechain import blood_network, blood_routing, hospital_pharmacy, organ_transport
from carechain.core.resources import shipped

CASES = {
    "day": blood_routing.load(),
    "week": hospital_pharmacy.load(shipped("data", "hospital-pharmacy") / "example"),
    "period": blood_network.load(),
}
PERSIAN = str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")
SPELLINGS = {
    "iso": dt.date.isoformat,
    "day_first": lambda date: f"{date:%d/%m/%Y}",
    "month_first": lambda date: f"{date.month}/{date.day}/{date:%y}",
    "named": lambda date: f"{date:%a %d %b %Y}",
    "timed": lambda date: f"{date}T{date.day % 24:02}:15:00+03:30",
    "serial": lambda date: (date - dt.date(1899, 12, 30)).days,
    "cell": lambda date: dt.datetime(date.year, date.month, date.day),
    "hijri": lambda date: jdatetime.date.fromgregorian(date=date).strftime("%Y/%m/%d").translate(PERSIAN),
}


def saved(rng, tmp_path, tables):
    if rng.random() < 0.25:
        book = openpyxl.Workbook()
        for name, rows in tables.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "case.xlsx")
        return tmp_path / "case.xlsx"
    delimiter = rng.choice(",;\t")
    for name, rows in tables.items():
        write_rows(tmp_path / f"{name}.csv", rows, delimiter)
    return tmp_path


def as_rows(frame):
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def written(rng, units, key, period, label):
    """`units` by names and period, as a log, with a column per name, or with a column per period."""
    form, title = rng.choice(["log", "by name", "by period"] if key else ["log", "by period"]), label(None)
    names = sorted({entry[:-1] for entry in units})
    periods = sorted({entry[-1] for entry in units})
    if form == "by period":
        return [
            [*key, *map(label, periods)],
            *([*name, *(units[*name, n] for n in periods)] for name in names),
        ]
    if form == "by name":
        heads, rests = sorted({name[0] for name in names}), sorted({name[1:] for name in names})
        body = [
            [label(n), 2024, *rest, *(units[head, *rest, n] for head in heads)]
            for n in periods
            for rest in rests
        ]
        return [
            [rng.choice(["datum", "", title]) if title == "date" else title, "Year", *key[1:], *heads],
            *body,
        ]
    body = []
    for (*name, n), amount in units.items():
        part = rng.randint(0, amount) if title == "date" else 0
        body += [[*name, label(n), amount - part]] + [[*name, label(n, period == "week"), part]] * (
            title == "date"
        )
    rng.shuffle(body)
    return [[*key, title, "units"], *body]


@pytest.mark.parametrize("seed", mostly_slow(range(16), 3))
@pytest.mark.parametrize("period", CASES)
def test_tables_by_period(tmp_path, period, seed):
    rng, case = random.Random(f"{period}{seed}"), CASES[period]
    start, step = dt.date(2019, 1, 1) + dt.timedelta(rng.randrange(3000)), 7 if period == "week" else 1
    style, horizon = rng.choice([*SPELLINGS, "numbered"]), rng.randint(2, 16)

    def label(n, at_its_end=False):
        if style == "numbered":
            return n or period
        return SPELLINGS[style](start + dt.timedelta(step * (n - 1) + 6 * at_its_end)) if n else "date"

    tables, truth = {name: as_rows(frame) for name, frame in case.to_frames().items()}, {}
    for table in (t for t in case.schema.tables if t.name in ("demand", "supply")):
        key = list(table.key[:-1])
        entries = itertools.product(*(case.names[kind] for kind in key), range(1, horizon + 1))
        truth[table] = {entry: rng.randint(0, 60) for entry in entries}
        tables[table.name] = written(rng, truth[table], key, period, label)
    order = {"date_order": style} if style.endswith("first") else {}
    read = type(case)(saved(rng, tmp_path, tables), **order)
    for table, units in truth.items():
        assert {
            tuple(row[:-1]): row[-1] for row in as_rows(read.tables[table.name][[*table.key, "units"]])[1:]
        } == units
    assert (read.calendar and read.calendar.start) == (None if style == "numbered" else start)
    assert type(case)(read.save(tmp_path / "again")) == read


def chord_km(a, b):
    """The great circle by way of the chord, which shares no step with the haversine formula."""
    radians = [[math.radians(angle) for angle in point] for point in (a, b)]
    ends = [(math.cos(n) * math.cos(e), math.cos(n) * math.sin(e), math.sin(n)) for n, e in radians]
    return 2 * 6371.0088 * math.asin(math.dist(*ends) / 2)


@pytest.mark.parametrize("seed", mostly_slow(range(6), 1))
@pytest.mark.parametrize(
    ("study", "name", "unit"),
    [(blood_routing, "distances", "km"), (organ_transport, "travel_minutes", "minutes")],
)
def test_legs(tmp_path, study, name, unit, seed):
    rng, case = random.Random(f"{name}{seed}"), study.load()
    places, listed = list(case.tables[name].index), (0, 0.5, 1)[seed % 3]
    north, east = rng.uniform(-65, 65), rng.uniform(-175, 175)
    at = {place: (north + rng.uniform(-0.3, 0.3), east + rng.uniform(-0.3, 0.3)) for place in places}
    settings = {"road_factor": 1.4} | ({"speed_kmh": 40} if unit == "minutes" else {})
    truth, legs = pd.DataFrame(0.0, places, places), []
    for a, b in itertools.combinations(places, 2):
        there = back = 1.4 * chord_km(at[a], at[b]) * (1.5 if unit == "minutes" else 1)
        if rng.random() < listed:
            there = back = rng.randint(1, 999) / 4
            if rng.random() < 0.3:
                back = rng.randint(1, 999) / 4
            legs += [[a, b, there], [b, a, back]] if there != back else [[*rng.sample([a, b], 2), there]]
        truth.loc[a, b], truth.loc[b, a] = there, back
    rng.shuffle(legs)
    tables = {table: as_rows(frame) for table, frame in case.to_frames().items() if table != name}
    tables |= {name: [["from", "to", unit], *legs]} if legs else {}
    if listed < 1:
        tables["places"] += [[place, *at[place]] for place in rng.sample(places, len(places))]
    read = study.load(saved(rng, tmp_path, tables), **settings)
    np.testing.assert_allclose(read.tables[name].loc[places, places], truth, rtol=1e-9)
    assert bool(read.estimated) == (listed < 1)
    assert study.load(read.save(tmp_path / "again")) == read
