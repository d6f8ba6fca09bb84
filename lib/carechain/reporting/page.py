"""A report, or the index of reports, as one HTML file that needs no network and no script, and fits any screen."""

import re
from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from mimetypes import guess_type

import jinja2
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from carechain.core.claims import VERDICTS
from carechain.core.display.remarks import doubts_html
from carechain.reporting.content import Block, Content, code_title, unused
from carechain.reporting.prose import prose_html

INDEX_MARK = "<!-- carechain report writes this page. -->"
# Columns that a phone must not leave off its screen.
_MUST_BE_SEEN = {"verdict", "reproduced", "meaning", "why"}
_ENLARGE = (
    '<label class="zoom"><input type="checkbox" aria-label="Enlarge the figure"><span>\\g<0></span></label>'
)


def report_page(title: str, content: Content, lead: str) -> str:
    sections: dict[str, str] = {}

    def anchored(heading: re.Match[str]) -> str:
        """Named as a git host names it, so that one link serves both forms of the report."""
        words = re.sub(r"<[^<>]*>|&#?\w+;|[^\w -]", "", heading[1])
        name = unused(words.lower().replace(" ", "-"), sections)
        sections[name] = heading[1]
        return f'<h2 id="{name}">{heading[1]}</h2>'

    body = re.sub("<h2>(.*?)</h2>", anchored, _body(content.blocks))
    page = _filled(
        title=title,
        doubts=doubts_html(content.doubts),
        question=prose_html(content.question),
        finding=content.finding,
        lead=lead,
        sections=sections,
        body=body,
        colours=HtmlFormatter(nobackground=True).get_style_defs(".highlight"),
    )
    for path, image in content.figures.items():
        embedded = f"data:{guess_type(path)[0]};base64,{b64encode(image).decode()}"
        page = page.replace(f' src="{path}"', f' src="{embedded}"')
    return page


def index_page(title: str, markdown: str) -> str:
    return _filled(title=title, mark=INDEX_MARK, body=prose_html(markdown))


def _filled(**parts: object) -> str:
    folder = files(__package__)
    template = jinja2.Template(folder.joinpath("page.html").read_text("utf-8"), autoescape=True)
    page = template.render(style=folder.joinpath("page.css").read_text("utf-8"), **parts)
    page = re.sub(r"<img [^<>]*>", _ENLARGE, page)
    page = re.sub(r"(?s)<table.*?</table>", lambda table: _with_cards(table[0]), page)
    verdict = rf"(<td[^<>]*>)({'|'.join(VERDICTS)})(?=</td>)"
    return re.sub(verdict, r'\1<span class="verdict \2">\2</span>', page)


def _body(blocks: Sequence[Block]) -> str:
    """Code that models or computes is folded where it stands, and the rest at its section's end."""
    parts: list[str] = []
    rest: list[str] = []
    has_begun = False

    def end_section() -> None:
        if rest:
            title = "The rest of this section's code" if has_begun else "The parameters and other code"
            parts.append(_folded(title, "\n\n".join(rest)))
            rest.clear()

    for block in blocks:
        if block.kind == "folded":
            rest.append(block.markdown)
        elif block.kind == "code":
            parts.append(_folded(code_title(block.markdown), block.markdown))
        elif block.kind == "prose":
            if block.markdown.startswith("## "):
                end_section()
                has_begun = True
            parts.append(prose_html(block.markdown))
        else:
            parts.append(block.html)
    end_section()
    return "\n".join(parts)


def _folded(title: str, code: str) -> str:
    return f"<details><summary>{title}</summary>{highlight(code, PythonLexer(), HtmlFormatter())}</details>"


def _with_cards(table: str) -> str:
    """A narrow screen shows each row of some wide tables as a card, so each cell needs its column's name."""
    titles = re.findall(r'<th[^<>]*>([^<>"]*)</th>', table)
    is_plain = len(titles) == len(re.findall("<th[ >]", table))
    if not is_plain or len(titles) <= 3 or _MUST_BE_SEEN.isdisjoint(map(str.lower, titles)):
        return table

    def labelled(row: re.Match[str]) -> str:
        names = iter(titles)
        return re.sub("<td", lambda _: f'<td data-label="{next(names, "")}"', row[0])

    return re.sub("(?s)<tr>.*?</tr>", labelled, table).replace("<table", "<table data-cards", 1)
