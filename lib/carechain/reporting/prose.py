"""Markdown as safe HTML, with its formulas as MathML, which needs no script."""

import re
from typing import Any

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from carechain.core.display.markup import escape_html
from carechain.reporting.sanitise import safe_html, safe_mathml

_TAG = re.compile(r"\\tag\{([^}]*)\}")
_PAIRS = (("{", "}"), (r"\begin", r"\end"), (r"\left", r"\right"))


def prose_html(text: str) -> str:
    """Markdown may hold any HTML, so it is cleaned. The formulas go in after that."""
    formulas: list[str] = []

    def set_aside(latex: str, options: dict[str, Any]) -> str:
        formulas.append(_mathml(latex, "block" if options["display_mode"] else "inline"))
        return f"<var>formula {len(formulas) - 1}</var>"

    markdown = MarkdownIt("commonmark").enable("table")
    markdown.use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=set_aside)
    html = safe_html(markdown.render(text))
    html = html.replace("<table", '<div class="scroll"><table').replace("</table>", "</table></div>")
    return re.sub(r"<var>formula (\d+)</var>", lambda mark: formulas[int(mark[1])], html)


def _mathml(latex: str, display: str) -> str:
    tag = _TAG.search(latex)
    parts = [_TAG.sub("", latex)]
    if display == "block":
        parts = _side_by_side(parts[0])
    try:
        formula = "".join(safe_mathml(convert(part, display=display)) for part in parts)
    except Exception:  # latex2mathml has a class for each kind of fault, with no common base
        formula = f"<code>{escape_html(latex)}</code>"
    if display == "block":
        formula = f'<span class="formulas">{formula}</span>'
    return formula + (f'<span class="tag">({escape_html(tag[1])})</span>' if tag else "")


def _side_by_side(latex: str) -> list[str]:
    """The formulas that share a line, which a narrow screen can put one under another."""
    parts = [part for part in latex.split(r"\qquad") if part.strip()]
    for part in parts:
        if any(part.count(start) != part.count(end) for start, end in _PAIRS):
            return [latex]
    return parts
