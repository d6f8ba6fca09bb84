"""Doubts, which stand first wherever a plan is shown, and routine notes, which are folded away."""

from collections.abc import Sequence

from carechain.core.display.markup import count, escape_html, escape_markdown

# In the element itself, since a notebook has no style sheet of ours. It suits a dark theme too.
_BOX = "margin:.6em 0;padding:.3em 1em;border-left:5px solid #e69f00;background:#e69f0022"


def _heading(doubts: Sequence[str]) -> str:
    return f"{count(len(doubts), 'doubt')} to settle before you act on this"


def doubt_lines(doubts: Sequence[str]) -> list[str]:
    return [f"Doubt: {doubt}" for doubt in doubts]


def doubts_html(doubts: Sequence[str]) -> str:
    if not doubts:
        return ""
    return f'<div class="doubts" style="{_BOX}"><p><strong>{_heading(doubts)}</strong></p>{list_html(doubts)}</div>'


def doubts_markdown(doubts: Sequence[str]) -> str:
    return f"**{_heading(doubts)}**\n\n{list_markdown(doubts)}" if doubts else ""


def _folded_heading(notes: Sequence[str]) -> str:
    return f"{count(len(notes), 'routine note')} on how the files were read"


def folded_lines(notes: Sequence[str]) -> list[str]:
    return [f"{_folded_heading(notes)}: see carechain check, or case.notes."] if notes else []


def folded_html(notes: Sequence[str]) -> str:
    return (
        f"<details><summary>{_folded_heading(notes)}</summary>{list_html(notes)}</details>" if notes else ""
    )


def folded_markdown(notes: Sequence[str]) -> str:
    if not notes:
        return ""
    return f"<details><summary>{_folded_heading(notes)}</summary>\n\n{list_markdown(notes)}\n\n</details>"


def list_html(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape_html(line)}</li>' for line in lines)}</ul>" if lines else ""


def list_markdown(lines: Sequence[str]) -> str:
    return "\n".join(f"- {escape_markdown(line, starts_line=True)}" for line in lines)
