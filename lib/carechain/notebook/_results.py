"""Showing results: alone, side by side, and step by step."""

import base64
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from carechain.core.changes import Changes
from carechain.core.charts import sensitivity
from carechain.core.display import style
from carechain.core.display.captions import caption_html
from carechain.core.display.markup import count, listing, number, percent, table_html, table_markdown
from carechain.core.result import Result
from carechain.notebook._outputs import (
    bullets,
    figure,
    finding,
    paragraphs_of,
    say,
    show,
    show_doubts,
    show_routine,
    stored,
    table,
    watched_rows,
)

_SAME = 1e-6  # objectives this near, relatively, differ only by the solvers' tolerances
_MOST_OBJECTIONS = 10


def result(solved: Result, name: str = "plan") -> None:
    """Show a solve's doubts, status, proof and notes.

    The one named `plan`, or else the first shown, sets the report's exit code. If it has no plan, the report
    leads with the reason.

    `carechain report --check` watches its objective under `name`.
    """
    show_doubts(solved.doubts, leading=name == "plan")
    lines = [solved.headline(), *solved._main_notes, *solved._objections()[:_MOST_OBJECTIONS]]
    if (more := len(solved.violations) - _MOST_OBJECTIONS) > 0:
        lines.append(f"And {count(more, 'more objection')}.")
    reason = [] if solved.has_plan else lines
    show(
        *paragraphs_of(lines),
        objectives=_watched({name: solved}),
        result=name,
        status=solved.status,
        reason=reason,
    )
    show_routine(solved._routine_notes)


def best(solved: Result, superlative: str = "cheapest") -> str:
    """Name a plan by what is proven of it, for a sentence such as "The ... costs 100."

    By default it gives `cheapest plan`, or `best plan found, not proven cheapest,`.
    """
    return (
        f"{superlative} plan" if solved.status == "optimal" else f"best plan found, not proven {superlative},"
    )


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """Named results side by side, for `table`: a row each, with `run`, `status`, `objective`, `gap` and the costs."""
    rows = [
        {"run": name, "status": run.status, "objective": run.objective, "gap": run.gap, **run.costs}
        for name, run in results.items()
    ]
    return pd.DataFrame(rows).astype({"objective": float, "gap": float})


def audit(solved: Result, name: str) -> None:
    """Show an edited model's own objective, beside the verifier's price and objections.

    Rules that the model drops or relaxes on purpose are listed apart from its faults.

    `carechain report --check` watches its objective under `name`.
    """
    lines = [solved.headline(), *([] if solved.has_plan else solved.notes)]
    html, markdown = paragraphs_of(lines)
    for title, violations in {"rule broken": solved.faults, "rule dropped on purpose": solved.waived}.items():
        if times := Counter(violation.rule for violation in violations):
            first = {violation.rule: violation.message for violation in reversed(violations)}
            rows = [(rule, broken, first[rule]) for rule, broken in times.items()]
            objections = pd.DataFrame(rows, columns=[title, "times", "the first time"])
            html += f'<div class="scroll">{table_html(objections)}</div>'
            markdown += f"\n\n{table_markdown(objections)}"
    show(html, markdown, objectives=_watched({name: solved}))


def edits(changes: Changes, built: Result, usual: Result, *, has_claims: bool = True) -> bool:
    """Say whether the model in a notebook's cells was edited, and how. If it was, withhold the paper's claims.

    Parameters
    ----------
    changes : Changes
        As the model's `changes` gives them.
    built, usual : Result
        Of that model and of the study's `solve`, on one case. They show an edit that is in no row, such as to a loop.
    has_claims : bool
        False for a study without a paper, which has no claims to withhold.

    Returns
    -------
    bool
        True if it was edited.
    """
    if changes:
        how = str(changes)
    elif built.violations or _contradict(built, usual):
        how = "This model does not give the library's result."
    else:
        return False
    if has_claims:
        how += " The paper's claims are withheld, since they would no longer rest on its model."
    finding(
        f"The model in the cells was edited. {how} The plan at the top of the page is still the library's."
    )
    return True


def _contradict(one: Result, other: Result) -> bool:
    if one.has_plan and other.has_plan:
        return not _within_gaps([one, other])
    return "infeasible" in (one.status, other.status) and (one.has_plan or other.has_plan)


def agree(results: Mapping[str, Result], name: str, caption: str = "The same case, solved each way.") -> None:
    """Show several solves of one case in a table, each named for its method, and say whether their objectives agree."""
    table(compare(results), name, caption, columns=["run", "status", "objective", "gap"])
    values = [run.objective for run in results.values() if run.objective is not None]
    if unplanned := [label for label, run in results.items() if not run.has_plan]:
        infeasible = all(run.status == "infeasible" for run in results.values())
        say(
            "They agree that no plan exists."
            if infeasible
            else f"There is no plan from {listing(unplanned)}."
        )
    elif _same(min(values), max(values)):
        say("Their objectives agree.")
    else:
        verdict = (
            "which their gaps allow"
            if _within_gaps(list(results.values()))
            else "so the models are not the same"
        )
        say(f"Their objectives differ by {_amount(max(values) - min(values))}, {verdict}.")


def before_after(
    before: Result,
    after: Result,
    name: str,
    caption: str,
    *,
    measures: Mapping[str, Callable[[Result], float]] | None = None,
    tables: Sequence[str] = (),
    ignore: Sequence[str] = ("vehicle",),
) -> None:
    """Show what a change does to a plan: its objective, its costs, and the rows that came or went.

    Parameters
    ----------
    name, caption : str
        As for `table`.
    measures : mapping of str to callable, optional
        More figures to compare. Each title maps to a function of a result with a plan.
    tables : sequence of str
        The plan tables whose changed rows to show.
    ignore : sequence of str
        Columns whose change alone is none, such as the number of one of several like vehicles.
    """
    runs = {"before": before, "after": after}
    show("", "", objectives=_watched({f"{name}, {when}": run for when, run in runs.items()}))
    if before.objective is None or after.objective is None:
        say(*(f"{when.capitalize()} the change. {run.headline()}" for when, run in runs.items()))
        bullets(note for note in after.notes if note not in before.notes)
        return
    figures = {
        when: {
            "objective": run.objective,
            **run.costs.rename(lambda item: str(item).replace("_", " ")),
            **{title: f(run) for title, f in (measures or {}).items()},
        }
        for when, run in runs.items()
    }
    both = pd.DataFrame(figures, dtype=float).rename_axis("figure")
    dwarfed = ""
    if both.abs().max(axis=None) > 1e6 * max(abs(before.objective), abs(after.objective)) > 0:
        # A score beside sums of money would be rounded away.
        both = both.drop("objective")
        dwarfed = (
            f"The objective is {number(before.objective, 4)} before, and {number(after.objective, 4)} after. "
        )
    table(both.assign(change=both["after"] - both["before"]), name, caption)
    moved = {each: _changed_rows(before.tables[each], after.tables[each], ignore) for each in tables}
    unmoved = "The plan is the same. " if moved and not any(map(len, moved.values())) else ""
    broken = ""
    if after.violations:
        broken = f" {after._verifiers_word()}"
    if after.status != "optimal" and after.gap is not None:
        broken += f" The new plan is not proven best: its gap is {percent(after.gap, 1)}."
    say(dwarfed + unmoved + _change_in_words(before, after) + broken)
    for each, rows in moved.items():
        if len(rows):
            table(
                rows, f"{name}-{each}", f"The {each} that differ between the plan before and the plan after."
            )


def ladder(
    steps: Mapping[str, Result],
    name: str,
    caption: str,
    *,
    why: Mapping[str, str] | None = None,
    published: float | None = None,
) -> None:
    """Show corrections made one at a time, with what each costs and which rules its plan still breaks.

    Parameters
    ----------
    steps : mapping of str to Result
        In order, from the model as printed. Each step keeps the corrections before it.
    name, caption : str
        As for `table`.
    why : mapping of str to str, optional
        The reason for each step.
    published : float, optional
        The paper's objective, to stand above the first step.
    """
    rows = compare(steps)[["run", "status", "objective", "gap"]].rename(columns={"run": "step"})
    previous = rows["objective"].shift()
    rows["change"] = rows["objective"] - previous
    rows["change (%)"] = (100 * rows["change"] / previous.abs().where(previous != 0)).round(2)
    rows["rules broken"] = [
        ", ".join(dict.fromkeys(violation.rule for violation in run.violations))
        or ("none" if run.has_plan else "")
        for run in steps.values()
    ]
    if why:
        rows["why"] = [why.get(step, "") for step in steps]
    if published is not None:
        rows = pd.concat([pd.DataFrame({"step": ["Published"], "objective": [published]}), rows])[
            rows.columns
        ]
    says_nothing = {"status": {"optimal"}, "rules broken": {"none", ""}}
    hidden = [title for title, usual in says_nothing.items() if set(rows[title].dropna()) <= usual]
    table(rows, name, caption, columns=[title for title in rows.columns if title not in hidden])


def sweeps(
    sweeps: Sequence[tuple[pd.DataFrame, str, str]],
    measures: dict[str, str],
    name: str,
    caption: str,
    *,
    same_scale: bool = True,
    shows: str = "",
) -> None:
    """Show the figure of `sensitivity`. The report saves every point of it, and watches their objectives.

    The arguments are those of `sensitivity` and of `figure`.
    """
    figure(sensitivity(sweeps, measures, same_scale=same_scale), name, caption, shows=shows)
    points = pd.concat(
        [t.assign(parameter=label, value=t[column].astype(object)) for t, column, label in sweeps]
    )
    points = points.filter(
        dict.fromkeys(["parameter", "value", "status", "objective", "gap", *measures, "note"])
    )
    show("", "", table=name, frame=stored(points), objectives=stored(watched_rows(points, name)))


def progress(solved: Result, *, past: float = 0) -> None:
    """Plot how a solve's best plan and bound closed in on each other. A solve with no such steps shows nothing.

    The times differ from run to run, so of a report's files only `report.html` has it.

    Nor does one that took less than `past` seconds.
    """
    trace = solved.details.get("progress")
    if trace is None or len(trace.dropna(subset=["objective", "bound"], how="all")) < 2:
        return
    if trace["seconds"].max() < past:
        return
    with style.house_style():
        ax = style.axes(None, height=2.8)
        for at, (column, label) in enumerate({"objective": "Best plan", "bound": "Bound"}.items()):
            look: dict[str, Any] = {
                "color": style.colour(at),
                "linestyle": "--" if at else "-",
                "marker": ".",
            }
            ax.step(trace["seconds"], trace[column], where="post", label=label, **look)
        ax.set(xlabel="Time (seconds)", ylabel="Objective", xlim=(0, None))
        style.thousands(ax.yaxis)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    png = base64.b64encode(style.png_bytes(style.figure_of(ax))).decode()
    caption = (
        "The objective of the best plan so far, and the bound that no plan can beat, as the solve went on."
    )
    shows = f"The solve ran for {number(trace['seconds'].max(), 1)} seconds"
    if solved.gap is not None:
        shows += f", and ended with a gap of {percent(solved.gap, 2)} between the two"
    picture = f'<img alt="{caption}" src="data:image/png;base64,{png}">'
    show(
        f'{picture}{caption_html(caption, below=True)}<div class="shows"><p>{shows}.</p></div>',
        "",
        caption=caption,
    )


def _watched(results: Mapping[str, Result]) -> str:
    return stored([[name, run.status, run.objective, run.gap] for name, run in results.items()])


def _amount(value: float) -> str:
    return number(value) if value >= 0.01 else f"{value:.3g}"


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SAME)


def _within_gaps(runs: Sequence[Result]) -> bool:
    """Whether one optimum could lie between every run's plan and its bound."""
    sign = 1 if runs[0].sense == "min" else -1
    lowest_plan = min(sign * run.objective for run in runs if run.objective is not None)
    highest_bound = max(-math.inf if run.bound is None else sign * run.bound for run in runs)
    return highest_bound <= lowest_plan or _same(highest_bound, lowest_plan)


def _change_in_words(before: Result, after: Result) -> str:
    old, new = before.objective or 0.0, after.objective or 0.0
    if _same(old, new):
        return "The objective does not change."
    share = ""
    if old:
        change = abs(new / old - 1)
        share = f", or {percent(change, 1 if change > 0.01 else 2)}"
    doubt = " That is within the gaps of the two solves." if _within_gaps([before, after]) else ""
    return f"The objective {'rises' if new > old else 'falls'} by {_amount(abs(new - old))}{share}.{doubt}"


def _changed_rows(before: pd.DataFrame, after: pd.DataFrame, ignore: Sequence[str]) -> pd.DataFrame:
    """Rows are compared as a reader sees them, so that a solver's last digits are no change."""
    both = pd.concat({"before": before, "after": after}, names=["plan", "row"]).droplevel("row")
    seen = both.drop(columns=list(ignore), errors="ignore").map(number)
    repeats = seen.groupby(["plan", *seen.columns]).cumcount().to_numpy()
    return both[~seen.assign(repeat=repeats).duplicated(keep=False).to_numpy()]
