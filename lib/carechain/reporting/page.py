"""A report as one HTML file that needs no network: MathML for equations, and figures inside it."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from mimetypes import guess_type
from typing import Any

import jinja2
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from carechain.core.claims import VERDICTS
from carechain.core.display.markup import escape_html
from carechain.core.display.remarks import doubts_html
from carechain.reporting.content import Block
from carechain.reporting.sanitise import safe_html, safe_mathml

_TAG = re.compile(r"\\tag\{([^}]*)\}")


def html_page(
    title: str,
    finding: Sequence[str],
    lead: str,
    blocks: Sequence[Block],
    figures: Mapping[str, bytes],
    doubts: Sequence[str] = (),
) -> str:
    sections: list[str] = []
    parts: list[str] = []
    folded: list[str] = []

    def anchor(heading: re.Match[str]) -> str:
        sections.append(heading[1])
        return f'<h2 id="section-{len(sections)}">{heading[1]}</h2>'

    # Code that does not model is folded into one place at a section's end, so that the text reads without breaks.
    for block in [*blocks, None]:
        if folded and (block is None or (block.kind == "prose" and block.markdown.startswith("## "))):
            parts.append(
                f"<details><summary>The rest of this section's code</summary>{_code_html(folded)}</details>"
            )
            folded = []
        if block is None:
            break
        if block.kind == "folded":
            folded.append(block.markdown)
        elif block.kind == "code":
            parts.append(_code_html([block.markdown]))
        elif block.kind == "prose":
            parts.append(re.sub("<h2>(.*?)</h2>", anchor, _prose_html(block.markdown)))
        else:
            parts.append(block.html)
    body = "\n".join(parts)
    for path, image in figures.items():
        body = body.replace(
            f' src="{path}"', f' src="data:{guess_type(path)[0]};base64,{b64encode(image).decode()}"'
        )
    template = jinja2.Template(files(__package__).joinpath("page.html").read_text("utf-8"), autoescape=True)
    colours = HtmlFormatter(nobackground=True).get_style_defs(".highlight")
    page = template.render(
        title=title,
        doubts=doubts_html(doubts),
        finding=finding,
        lead=lead,
        sections=sections,
        body=body,
        colours=colours,
    )
    return re.sub(
        rf"(<td[^>]*>)({'|'.join(VERDICTS)})</td>", r'\1<span class="verdict \2">\2</span></td>', page
    )


def _code_html(cells: Sequence[str]) -> str:
    return highlight("\n\n".join(cells), PythonLexer(), HtmlFormatter())


def _prose_html(text: str) -> str:
    """Markdown may hold any HTML, so it is cleaned. The formulas go in after that."""
    formulas: list[str] = []

    def set_aside(latex: str, options: dict[str, Any]) -> str:
        formulas.append(_mathml(latex, "block" if options["display_mode"] else "inline"))
        return f"<var>formula {len(formulas) - 1}</var>"

    markdown = MarkdownIt("commonmark").enable("table")
    markdown.use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=set_aside)
    return re.sub(
        r"<var>formula (\d+)</var>", lambda mark: formulas[int(mark[1])], safe_html(markdown.render(text))
    )


def _mathml(latex: str, display: str) -> str:
    tag = _TAG.search(latex)
    try:
        formula = safe_mathml(convert(_TAG.sub("", latex), display=display))
    except Exception:  # latex2mathml has a class for each kind of fault, with no common base
        formula = f"<code>{escape_html(latex)}</code>"
    return formula + (f'<span class="tag">({escape_html(tag[1])})</span>' if tag else "")
