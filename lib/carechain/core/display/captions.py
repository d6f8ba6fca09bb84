"""Captions, and the numbers by which a paper knows its tables and figures."""

import re

from carechain.core.display.markup import escape_html, escape_markdown

_NUMBER = r"[A-Z]?\d+(?:\.\d+)*"
_NUMBERED = re.compile(rf"(?P<item>(?:Table|Fig\.|Section) {_NUMBER})(?P<part>[a-z]|, continued)?\.(?= |$)")
_CITED = re.compile(rf"(Table|Fig|Section)s?\.? ({_NUMBER}[a-z]?(?:(?:, | and | to ){_NUMBER}[a-z]?\b)*)")


def item_of(caption: str) -> str:
    """`Fig. 6` for a caption that starts with `Fig. 6.` or `Fig. 6b.`, and no text for one without a number."""
    numbered = _NUMBERED.match(caption)
    return numbered["item"] if numbered else ""


def cited_items(text: str) -> list[str]:
    """Each item in a reference such as `Table 4; Figs. 5 to 7`."""
    items = []
    for word, listed in _CITED.findall(text):
        word = "Fig." if word == "Fig" else word
        for first, last in re.findall(rf"({_NUMBER})[a-z]?(?: to (\d+))?", listed):
            if last and first.isdigit():
                items += [f"{word} {number}" for number in range(int(first), int(last) + 1)]
            else:
                items.append(f"{word} {first}")
    return items


def anchor(item: str) -> str:
    return re.sub(r"\W+", "-", item.lower())


def link_target(caption: str) -> str:
    """Where the index's link lands: on an item's first part."""
    numbered = _NUMBERED.match(caption)
    if numbered and numbered["part"] in (None, "a"):
        return f'<a id="{anchor(numbered["item"])}"></a>'
    return ""


def _split(caption: str) -> tuple[str, str]:
    numbered = _NUMBERED.match(caption)
    if numbered:
        return numbered[0], caption[numbered.end() :].strip()
    return "", caption


def caption_html(caption: str, *, below: bool = False) -> str:
    if not caption:
        return ""
    label, words = _split(caption)
    if label:
        label = f"<strong>{label}</strong> "
    return f'<div class="{"caption below" if below else "caption"}"><p>{label}{escape_html(words)}</p></div>'


def marked_as_ours(html: str) -> str:
    """A table or a figure's caption, with a mark that the paper does not have it."""
    return re.sub(r'<div class="caption[ a-z]*"><p>', r'\g<0><span class="ours">Ours</span> ', html, count=1)


def caption_markdown(caption: str) -> str:
    label, words = _split(caption)
    if label:
        return f"**{label}** {escape_markdown(words)}"
    return escape_markdown(words, starts_line=True)
