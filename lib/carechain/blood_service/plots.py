"""Pictures of a blood service's plans. Each function returns a matplotlib figure."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from carechain import Result, figures
from carechain.blood_service.case import Case
from carechain.figures import cost_split

__all__ = ["cost_split", "routes", "stock", "unmet_shares"]


def routes(case: Case, result: Result, most_days: int = 9) -> Figure:
    """A map of the vans and couriers on each of the first days: to scale with `places`, or else sketched."""
    key, vans = ["day", "vehicle", "van"], pd.MultiIndex.from_frame(case.vans[["vehicle", "van"]])
    stops = result.tables["routes"].sort_values("stop").groupby(key)["site"].agg(list).rename("stops")
    trips = result.tables["trips"].merge(stops.reset_index(), on=key)
    trips["vehicle"] = vans.get_indexer(pd.MultiIndex.from_frame(trips[key[1:]])) + 1
    names = [f"{figures.shortened(kind)} {van}" for kind, van in vans]
    days, couriers = min(case.days, most_days), result.tables["courier_bookings"]
    return figures.route_maps(case, case.places, case.km, trips, days, vehicles=names, couriers=couriers)


@figures.styled
def stock(case: Case, result: Result, most_products: int = 12) -> Figure:
    """Each night's stock at the hospitals and at the centre, beside the day's demand, for the products most needed."""
    demand, rows = case.daily_demand.sum(axis=0), result.tables["stock"]
    shown = sorted(np.argsort(-demand.sum(axis=1), kind="stable")[:most_products])
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    lines = math.ceil(len(shown) / columns)
    figure, grid = figures.panels(lines, columns, height=0.8 + 2 * lines)
    days = np.arange(1, case.days + 1)
    for at, ax in zip(shown, grid, strict=False):
        product, below = case.products["product"].iloc[at], np.zeros(case.days)
        own = rows[rows["product"] == product]
        for label, is_centre in {"At the hospitals": False, "At the centre": True}.items():
            held = own[(own["site"] == case.depot) == is_centre].groupby("day")["closing"].sum()
            units = held.reindex(days, fill_value=0).to_numpy(float)
            ax.bar(days, units, bottom=below, color=figures.colour(5 if is_centre else 0), label=label)
            below += units
        ax.plot(days, demand[at], "D", color=figures.colour(3), mec="white", clip_on=False, label="Demand")
        top = 1.08 * max(below.max(), demand[at].max(), 1)
        ax.set(title=figures.shortened(product), ylabel="Units", ylim=(0, top))
        figures.period_axis(ax, case)
        figures.whole_ticks(ax.yaxis)
    for ax in grid[len(shown) :]:
        ax.set_axis_off()
    figures.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@figures.styled
def unmet_shares(plans: Mapping[str, Result], most_sites: int = 20) -> Figure:
    """The share of each hospital's demand that each named plan leaves unmet. Of many, those with the largest."""
    tables = {name: plan.tables["unmet_shares"].set_index("site") for name, plan in plans.items()}
    shares = pd.DataFrame({name: 100 * table["unmet_share"] for name, table in tables.items()})
    shares = shares.loc[shares.max(axis=1).nlargest(most_sites).index]
    figure, (ax,) = figures.panels(height=1.3 + 0.15 * shares.size)
    rows, thickness = np.arange(len(shares)), 0.8 / len(plans)
    for at, name in enumerate(plans):
        ax.barh(rows - 0.4 + (at + 0.5) * thickness, shares[name], thickness, label=name)
    ax.set_yticks(rows, [figures.shortened(site) for site in shares.index])
    ax.set(xlabel="Demand that is unmet (%)", ylabel="Hospital", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(False, axis="y")
    figures.legend_below(figure, *ax.get_legend_handles_labels())
    return figure
