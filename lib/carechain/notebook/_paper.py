"""The paper beside our runs: the index of its tables and figures, and its claims with their verdicts."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd
from IPython.display import display, update_display

from carechain.core import verdicts
from carechain.core.claims import VERDICTS, Claim, claims_table
from carechain.core.display.captions import anchor, cited_items
from carechain.core.display.markup import escape_html, escape_markdown
from carechain.notebook._outputs import captioned, output, paragraphs_of, show, stored

_INDEX = "carechain-index"
_TITLES = ("In the paper", "What it holds", "Verdict")
_shown: dict[str, pd.DataFrame] = {}  # the index, until the claims fill in its verdicts


def contents(items: pd.DataFrame) -> None:
    """Show the index of a paper's tables and figures. `claims`, further down, fills in the verdicts.

    Each item links to the table or figure whose caption starts with its number, and gets the verdicts of the claims
    whose `where` names it. The report marks the others as ours, outside the section "The data".

    Parameters
    ----------
    items : DataFrame
        In the paper's order. `item` is such as `Table 3`, `Fig. 6` or `Section 5`, and `title` says what it holds.
        `kind` is `data`, `result` or `other`. `absent` says why it is not shown, and is blank if it is.
    """
    _shown[_INDEX] = items.astype(object).fillna("")
    bundle, labels = _index(_shown[_INDEX], claims_table([]))
    display(bundle, raw=True, metadata=labels, display_id=_INDEX)


def _index(items: pd.DataFrame, checked: pd.DataFrame) -> tuple[dict[str, str], dict[str, Any]]:
    rows, lines = [], [f"| {' | '.join(_TITLES)} |", "|---|---|---|"]
    for item in items.to_dict("records"):
        name, title, verdict = item["item"], item["title"], _verdict(item, checked)
        link_html, link_markdown = escape_html(name), escape_markdown(name)
        if not item["absent"]:
            link_html = f'<a href="#{anchor(name)}">{link_html}</a>'
            link_markdown = f"[{link_markdown}](#{anchor(name)})"
        rows.append(_row("td", link_html, escape_html(title), _coloured(verdict)))
        lines.append(f"| {link_markdown} | {escape_markdown(title)} | {escape_markdown(verdict)} |")
    html = f"<table><thead>{_row('th', *_TITLES)}</thead><tbody>{''.join(rows)}</tbody></table>"
    key_html, key = paragraphs_of(["Results without a number are ours, and not in the paper."])
    return output(
        f'<div class="scroll index">{html}</div>{key_html}', "\n".join([*lines, "", key]), contents=True
    )


def _coloured(words: str) -> str:
    def badge(word: re.Match[str]) -> str:
        return f'<span class="verdict {"differs" if word[0] == "differ" else word[0]}">{word[0]}</span>'

    return re.sub(rf"\b({'|'.join(VERDICTS)}|differ)\b", badge, escape_html(words))


def _row(tag: str, *cells: str) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{cell}</{tag}>' for cell in cells) + "</tr>"


def _verdict(item: dict[Any, Any], checked: pd.DataFrame) -> str:
    on_it = checked.loc[[item["item"] in cited_items(where) for where in checked["where"]]]
    parts = []
    if len(on_it):
        parts.append(verdicts.in_brief(on_it))
    elif item["kind"] == "data" and not item["absent"]:
        parts.append("input data")
    if item["absent"]:
        parts.append(f"Not shown: {item['absent']}")
    return ". ".join(parts)


def claims(checked: Iterable[Claim], *, ran: str = "") -> None:
    """Show the paper's claims with their verdicts, each kind apart, and headline results first.

    The report saves them as `claims.csv`, and repeats the headline results at its top.

    Parameters
    ----------
    ran : str
        Which model, on which inputs, the verdicts come from. The scorecard quotes it.
    """
    frame = claims_table(checked)
    if ran:
        show(*paragraphs_of([f"What was run: {ran}"]), ran=ran)
    for kind, title in verdicts.KIND_TITLES.items():
        rows = frame[frame["kind"] == kind].sort_values("headline", ascending=False, kind="stable")
        if len(rows):
            rows = rows.assign(note=[verdicts.full_note(claim) for claim in rows.to_dict("records")])
            show(*captioned(rows.loc[:, :"note"], f"{title}: {verdicts.tally(rows)}.", "scroll claims"))
    show(*paragraphs_of([verdicts.tolerance_rule(frame), verdicts.CAVEAT]), claims=stored(frame))
    if _INDEX in _shown:
        bundle, labels = _index(_shown[_INDEX], frame)
        update_display(bundle, raw=True, metadata=labels, display_id=_INDEX)
