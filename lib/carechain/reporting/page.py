"""A report as one HTML file that needs no network: MathML for equations, and figures inside it."""

import re
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from carechain.core.claims import VERDICTS
from carechain.core.markup import escape_html
from carechain.reporting.content import Block

_TAG = re.compile(r"\\tag\{([^}]*)\}")


def html_page(title: str, finding: Sequence[str], blocks: Sequence[Block]) -> str:
    markdown = MarkdownIt("commonmark").enable("table")
    markdown.use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=_mathml)
    sections: list[str] = []
    parts: list[str] = []
    code: list[str] = []

    def anchor(heading: re.Match[str]) -> str:
        sections.append(heading[1])
        return f'<h2 id="section-{len(sections)}">{heading[1]}</h2>'

    # A section's code is folded into one place at its end, so that the text reads without breaks.
    for block in [*blocks, None]:
        if code and (block is None or (block.kind == "prose" and block.markdown.startswith("## "))):
            coloured = highlight("\n\n".join(code), PythonLexer(), HtmlFormatter())
            parts.append(f"<details><summary>The code of this section</summary>{coloured}</details>")
            code = []
        if block is None:
            break
        if block.kind == "code":
            code.append(block.markdown)
        elif block.kind == "prose":
            parts.append(re.sub("<h2>(.*?)</h2>", anchor, markdown.render(block.markdown)))
        else:
            parts.append(block.html)
    body = re.sub(
        rf"(<td[^>]*>)({'|'.join(VERDICTS)})</td>",
        lambda cell: f'{cell[1]}<span class="verdict {cell[2].replace(" ", "-")}">{cell[2]}</span></td>',
        "\n".join(parts),
    )
    template = jinja2.Template(files(__package__).joinpath("page.html").read_text("utf-8"), autoescape=True)
    colours = HtmlFormatter(nobackground=True).get_style_defs(".highlight")
    return template.render(title=title, finding=finding, sections=sections, body=body, colours=colours)


def _mathml(latex: str, options: dict[str, Any]) -> str:
    display = "block" if options["display_mode"] else "inline"
    tag = _TAG.search(latex)
    try:
        formula = convert(_TAG.sub("", latex), display=display)
    except Exception:  # latex2mathml has a class for each kind of fault, with no common base
        formula = f"<code>{escape_html(latex)}</code>"
    return formula + (f'<span class="tag">({escape_html(tag[1])})</span>' if tag else "")
