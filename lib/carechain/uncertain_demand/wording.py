"""The sentences in which the notebook says what a forecast and a backtest found."""

from collections.abc import Sequence

from carechain.core.case import Case
from carechain.core.display.markup import count, number, percent
from carechain.operations.backtest import Backtest
from carechain.operations.forecast import Forecast
from carechain.uncertain_demand import operations

__all__ = ["answer", "band", "history", "shortfalls", "trade_off"]


def history(case: Case, first: int, *, synthetic: bool) -> str:
    """What the history holds, and which part of it the backtest replays."""
    past = operations(case)
    end = past.demand.shape[1]
    words = (
        f"It has {count(end, past.period)} of demand for {count(len(past.names), past.item)}. "
        f"The backtest replays {past.period}s {first} to {end}."
    )
    if synthetic:
        return f"The history is synthetic: three hospitals' platelets, with quiet weekends and one jump in use. {words}"
    return words


def band(case: Case, forecast: Forecast, seen: int, share: float = 0.9) -> str:
    """How much of the demand that came lies in the band of a forecast made after `seen` periods."""
    came = operations(case).demand[:, seen : seen + forecast.mean.shape[1]]
    low, high = (edge[:, : came.shape[1]] for edge in forecast.band(share))
    inside = ((low <= came) & (came <= high)).sum()
    return f"The {100 * share:g}% band holds {inside} of the {count(came.size, 'value')} that came."


def shortfalls(test: Backtest) -> str:
    """How often the shelf ran short, without safety stock and with it."""
    bare, planned = (
        (test.runs[policy].stock["met"] < test.runs[policy].stock["demand"]).sum()
        for policy in ("mean", "planned")
    )
    item = operations(test.case).item
    return f"A {item} ran short {count(bare, 'time')} without safety stock, and {count(planned, 'time')} with it."


def trade_off(tests: Sequence[Backtest]) -> str:
    """At how many of the services asked for planning beat the rule."""
    cheaper = served = 0
    for test in tests:
        planned, rule = (test.policies.loc[policy] for policy in ("planned", "rule"))
        cheaper += int(planned["cost_per_unit"] < rule["cost_per_unit"])
        served += int(planned["unmet_share"] <= rule["unmet_share"])
    return (
        f"Of {count(len(tests), 'service')} asked for, planning costs less a unit than the rule at {cheaper}, "
        f"and meets at least as much of the demand at {served}."
    )


def answer(test: Backtest, currency: str, *, synthetic: bool) -> list[str]:
    """What safety stock did for service, and what planning did for cost."""
    figures = test.policies
    unmet, cost = figures["unmet_share"], figures["cost_per_unit"]
    periods = count(test.end - test.start + 1, test.period)
    paragraphs = [
        f"Over {periods} of {'a synthetic' if synthetic else 'this'} history, plans that aim to meet "
        f"{100 * test.service:g}% of demand left {percent(unmet['planned'])} of it unmet, against "
        f"{percent(unmet['mean'])} without safety stock."
    ]
    if cost["rule"] > 0 and cost["planned"] >= 0:
        saving = 1 - cost["planned"] / cost["rule"]
        paragraphs.append(
            f"They cost {number(cost['planned'], 2)} {currency} for each unit met. That is {percent(abs(saving))} "
            f"{'less' if saving >= 0 else 'more'} than topping up as often as allowed, which left "
            f"{percent(unmet['rule'])} unmet."
        )
    return paragraphs
