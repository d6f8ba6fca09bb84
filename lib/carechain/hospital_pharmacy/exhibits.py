"""The paper's tables and figures, with ours beside them.

Each takes runs of the shipped case under the paper's rules, `pharmacy_expiry=no` and `cover_rule=yes`. Money is in
toman.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from carechain.core import resources
from carechain.core.display import style
from carechain.core.display.markup import number, percent
from carechain.core.result import Result
from carechain.hospital_pharmacy import claims, plots
from carechain.hospital_pharmacy.case import Case

__all__ = [
    "CAPTIONS", "contents", "fig_3", "fig_4", "fig_5", "fig_7_or_8", "section_4", "table_2", "table_3", "table_4",
]  # fmt: skip

_LACKING = "The original is not in our copy."
_TABLE_4 = (
    "The best compromise at gamma {}, by the weights θ on cost and shortage and by the caution α. μ1 and μ2 say how "
    "well the cost and shortage goals are met, from 0 to 1. Ours are for synthetic data."
)
_ALPHA = (
    "Cost and shortage against alpha, the plan's caution, with weights of {} on cost and {} on shortage. A higher "
    f"gamma asks for a more even balance. The paper's lines are from its Table 4. {_LACKING}"
)
CAPTIONS = {
    "fig-2": f"Fig. 2. A triangular fuzzy demand or capacity, with the paper's ends of 0.75 and 1.15. {_LACKING}",
    "fig-3": "Fig. 3. How well each goal is met, from 1 at its aspiration to 0 a tolerance beyond it. The paper's "
    f"lines are from its Table 3, with the lost digit restored. {_LACKING}",
    "table-2": "Table 2. The largest share of each drug's weekly demand that may go short. The paper calls it the "
    "minimum service level, σ.",
    "table-3": "Table 3. Each goal's aspiration, which is the best that it can reach alone, and its tolerance. Ours "
    "are for synthetic data, and our cost tolerance is calibrated to the paper's.",
    "section-4": "Section 4. The best compromise, at gamma 0.3, alpha 0.5 and weights of 0.3 on cost and 0.7 on "
    "shortage. Ours are for synthetic data, and the last column is the plan at the top of this page. Each is scored "
    "against its own goals, so the lambdas do not rank the plans.",
    "fig-4": "Fig. 4. Each drug's likely demand and shortage over 27 weeks. The bars are ours, on synthetic data. "
    f"{_LACKING}",
    "fig-5": "Fig. 5. Our weekly orders and receipts of drugs 1, 2 and 4, one from each class of shortage cap, on "
    f"synthetic data. {_LACKING}",
    "fig-6": "Fig. 6. Drug 10's way into our pharmacy and out to the wards, by week, on synthetic data. The paper "
    f"says that the two flows match in most periods. {_LACKING}",
    "table-4": f"Table 4. {_TABLE_4.format(0.1)}",
    "table-4-2": f"Table 4, continued. {_TABLE_4.format(0.5)}",
    "table-4-3": f"Table 4, continued. {_TABLE_4.format(0.9)}",
    "fig-7": f"Fig. 7. {_ALPHA.format(0.3, 0.7)}",
    "fig-8": f"Fig. 8. {_ALPHA.format(0.7, 0.3)}",
}
"""Each item's caption, by the name of its file. Table 4 has a part for each gamma."""

_STUDY = "hospital-pharmacy"
_AXES = {"cost": (1e9, "Cost (billions of toman)"), "shortage": (1, "Shortage (units)")}
_PUBLISHED: dict[str, Any] = {"ls": "--", "lw": 1.2, "markerfacecolor": "white"}


def contents() -> pd.DataFrame:
    """Every table and figure of the paper, in its order, for `notebook.contents`."""
    return resources.published(_STUDY, "contents")


def table_2(case: Case) -> pd.DataFrame:
    """Each drug's shortage cap, in the paper's five blocks of five: its value, then the case's."""
    paper = resources.published(_STUDY, "table2")
    both = zip(paper["max_shortage_share"], case.drugs["max_shortage_share"], strict=True)
    cells = pd.DataFrame(
        {"drug": paper["drug"], "paper / ours": [f"{cap:g} / {ours:g}" for cap, ours in both]}
    )
    return pd.concat(
        [cells.iloc[at : at + 5].reset_index(drop=True) for at in range(0, len(cells), 5)], axis=1
    )


def table_3(result: Result) -> pd.DataFrame:
    """The goals of a compromise beside the paper's, and the cost aspiration that its Table 4 implies."""
    paper, ours = claims.published(), result.tables["goals"].set_index("goal").round()
    return pd.DataFrame(
        {
            "goal": ["1. Cost (toman)", "2. Shortage (units)"],
            "aspiration, paper": [paper[f"{goal} aspiration"] for goal in _AXES],
            "aspiration, implied by its Table 4": [round(claims.implied_aspiration()), None],
            "aspiration, ours": [ours.at[goal, "aspiration"] for goal in _AXES],
            "tolerance, paper": [paper[f"{goal} tolerance"] for goal in _AXES],
            "tolerance, ours": [ours.at[goal, "tolerance"] for goal in _AXES],
        }
    )


def section_4(papers_rules: Result, our_rules: Result) -> pd.DataFrame:
    """The compromise in the paper's text, beside ours under its rules and under our own."""
    paper = claims.published()
    rows = [
        ("Cost (toman)", "cost", 0), ("Shortage (units)", "shortage", 0),
        ("Shortage, as a share of likely demand", "shortage share", None),
        ("Membership of cost, μ1", "cost membership", 3), ("Membership of shortage, μ2", "shortage membership", 3),
        ("Overall score, lambda", "lambda", 3), ("Gap to the best possible lambda", "relative gap", None),
        ("Purchases' share of the cost", "purchase share", None), ("Expired in the stores (units)", "units expired", 0),
        ("Issued past their date, at least (units)", "issued expired", 0),
    ]  # fmt: skip

    def column(figures: dict[Any, Any]) -> dict[str, str]:
        return {
            title: percent(figures[name]) if decimals is None else number(figures[name], decimals)
            for title, name, decimals in rows
            if name in figures
        }

    table = pd.DataFrame(
        {
            "paper": column(paper.to_dict()),
            "ours, the paper's rules": column(_figures(papers_rules)),
            "ours, our rules": column(_figures(our_rules)),
        }
    )
    table.loc["Purchases' share of the cost", "paper"] = f"over {percent(paper['purchase share'], 0)}"
    return table.fillna("not counted").rename_axis("figure")


def _figures(result: Result) -> dict[str, Any]:
    """A compromise, under the names of `claims.published`."""
    totals, cost = result.tables["stock"].sum(numeric_only=True), result.costs.sum()
    mu = result.tables["goals"].set_index("goal")["membership"]
    return {
        "cost": cost, "shortage": totals["short"], "shortage share": totals["short"] / totals["demand"],
        "cost membership": mu["cost"], "shortage membership": mu["shortage"], "lambda": result.objective,
        "relative gap": result.gap, "purchase share": result.costs["purchase"] / cost,
        "units expired": totals["expired"], "issued expired": totals["issued_expired"],
    }  # fmt: skip


def table_4(sweep: pd.DataFrame, gamma: float) -> pd.DataFrame:
    """The paper's rows at one gamma beside those of our sweep.

    The first ten columns are for reading. The rest hold our lambda, its proof, and our units issued past their date.
    """
    keys = ["gamma", "theta_cost", "alpha"]
    paper = resources.published(_STUDY, "table4")
    rows = paper[paper["gamma"] == gamma].merge(sweep, on=keys, suffixes=("_paper", "_ours"))
    table = pd.DataFrame({"θ1, θ2": [f"{theta:g}, {1 - theta:g}" for theta in rows["theta_cost"]]})
    table["α"] = rows["alpha"].map("{:g}".format)
    for name, title, decimals in (
        ("mu_cost", "μ1", 3),
        ("mu_shortage", "μ2", 3),
        ("cost", "cost (toman)", 0),
        ("shortage", "shortage (units)", 0),
    ):
        for whose in ("paper", "ours"):
            table[f"{title}, {whose}"] = rows[f"{name}_{whose}"].round(decimals)
    return table.join(rows[["status", "objective", "gap", "issued_expired"]])


@style.styled
def fig_3(result: Result) -> Figure:
    """The membership functions of a compromise and of the paper's, with the implied cost aspiration."""
    paper, ours = claims.published(), result.tables["goals"].set_index("goal")
    paper["cost aspiration"] = claims.implied_aspiration()
    figure, grid = style.panels(1, 2, height=3.3, sharey=True)
    for ax, (goal, (per, title)) in zip(grid, _AXES.items(), strict=True):
        theirs = [
            paper[f"{goal} aspiration"],
            paper[f"{goal} tolerance"],
            paper[goal],
            paper[f"{goal} membership"],
        ]
        own = [ours.at[goal, name] for name in ("aspiration", "tolerance", "value", "membership")]
        for label, (aspiration, tolerance, value, mu), look, offset in (
            ("The paper, and its plan", theirs, {"color": style.RED, "marker": "s", **_PUBLISHED}, (9, 2)),
            ("Ours (synthetic data), and our plan", own, {"color": style.BLUE, "marker": "o"}, (9, 2)),
        ):
            end = aspiration + tolerance
            x = np.array([0.8 * aspiration, aspiration, value, end, 1.08 * end]) / per
            ax.plot(x, [1, 1, mu, 0, 0], markevery=[2], ms=8, label=label, **look)
            if goal == "cost" and label.startswith("Ours"):  # our line runs below the paper's
                offset = (-36, -10)
            ax.annotate(
                f"{mu:.3f}", (value / per, mu), offset, textcoords="offset points", color=look["color"]
            )
        ax.set(xlabel=title, ylim=(-0.04, 1.1))
        ax.locator_params(axis="x", nbins=5)
        style.thousands(ax.xaxis)
    grid[0].set_ylabel("Membership (1 is fully met)")
    style.legend_below(figure, *grid[0].get_legend_handles_labels())
    return figure


@style.styled
def fig_4(case: Case, result: Result) -> Figure:
    """Demand and shortage per drug, with the paper's one shortage marked."""
    paper, ax = claims.published(), style.axes(None, height=3.8)
    at = (paper["drug short"] - 1 + 0.2, paper["shortage"])
    label = f"The paper's only shortage: {number(paper['shortage'], 0)} units of drug {paper['drug short']:g}"
    ax.plot(*at, "D", color=style.BLACK, markerfacecolor="white", ms=6, zorder=3, label=label)
    figure = plots.shortage(case, result, ax)
    ax.set_xticks(range(len(case.drugs)), [str(drug + 1) for drug in range(len(case.drugs))], rotation=0)
    return figure


@style.styled
def fig_5(case: Case, result: Result) -> Figure:
    """Orders and receipts of drugs 1, 2 and 4, each with what the paper's text says of it."""
    figure = plots.orders(result, list(case.drugs["drug"].iloc[[0, 1, 3]]), case=case)
    second, fourth = figure.axes[1:]
    second.axvspan(0.5, 2.5, color=style.LIGHT, alpha=0.6, lw=0, zorder=0)
    second.set_title(
        "In the paper: opening stock covers weeks 1 and 2 (shaded)", loc="right", weight="normal"
    )
    fourth.set_title("In the paper: large orders first, smaller ones later", loc="right", weight="normal")
    return figure


@style.styled
def fig_7_or_8(sweep: pd.DataFrame, theta_cost: float) -> Figure:
    """Both goals against alpha at one weight on cost, with a line per gamma: ours, and the paper's from its Table 4."""
    figure, grid = style.panels(1, 2, height=4)
    legend: dict[str, Line2D] = {}
    for at, gamma in enumerate(sorted(set(sweep["gamma"]))):
        # Later lines are finer, so that one which lies on another hides none of it.
        own: dict[str, Any] = {"ms": 9 - 1.5 * at, "lw": 3 - 0.9 * at}
        for whose, rows, look in (
            ("Paper", resources.published(_STUDY, "table4"), _PUBLISHED | {"ms": 6}),
            ("Ours (synthetic data)", sweep, own),
        ):
            line = rows[(rows["gamma"] == gamma) & (rows["theta_cost"] == theta_cost)].sort_values("alpha")
            look = look | {"color": style.colour(at), "marker": style.MARKERS[at]}
            for ax, (goal, (per, title)) in zip(grid, _AXES.items(), strict=True):
                (legend[f"{whose}, gamma {gamma:g}"],) = ax.plot(line["alpha"], line[goal] / per, **look)
                ax.set(xlabel="Alpha (higher is stricter)", ylabel=title, xticks=line["alpha"])
                style.thousands(ax.yaxis)
    style.legend_below(figure, list(legend.values()), list(legend), columns=3)
    return figure
