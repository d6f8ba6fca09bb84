"""Turning a text file's bytes into text."""

import codecs
import re

from carechain.io.names import quoted
from carechain.io.notes import Note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(rb"[A-Za-z\x80-\x9f\xa1-\xff]+")
_ARABIC_RUN = re.compile("[\u0621-\u06d3]{2}")
_RESAVE = "save the file as CSV UTF-8"
_OR_NAME_IT = "name its code page in the parameter encoding (such as windows-1251), or save it as CSV UTF-8"


def decode(raw: bytes, code_page: str | None = None, notes: list[Note] | None = None) -> str:
    """Decode Unicode, or else `code_page`. Raises ValueError where it cannot.

    Without a code page it takes Windows-1252 or Windows-1256, and says so in `notes`.
    """
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:4096].count(0) > len(raw[:4096]) / 10:
        marked = "utf-16-le" if raw[1:4096:2].count(0) > raw[0:4096:2].count(0) else "utf-16-be"
    encodings = [marked or "utf-8"]
    if code_page and not marked:
        encodings.append(code_page)
    for name in encodings:
        try:
            return raw.decode(name)
        except UnicodeDecodeError as error:
            fault = f"byte {error.start} is not valid {name}; {_RESAVE}"
    if marked or code_page:
        raise ValueError(fault)
    text = raw.decode(page := _code_page(raw))
    if notes is not None and (sample := re.search(r"[^\W\d_]{0,30}[^\0-\x7f][^\W\d_]*", text)):
        guess = (
            f"the text is not UTF-8, and was read as Windows-{page[2:]}, which gives {quoted(sample[0])}. "
            f"If that is garbled, {_OR_NAME_IT}"
        )
        notes.append(Note(guess, routine=False))
    return text


def is_code_page(name: str) -> bool:
    try:
        return "a,1".encode(name).decode(name) == "a,1"
    except (LookupError, ValueError):
        return False


def _code_page(raw: bytes) -> str:
    """Arabic-script words are runs of high bytes, while accents sit among ASCII letters.

    Statistical detectors need more text than a table of ten names has, and never admit doubt.
    """
    votes: dict[str, bytes] = {}
    for word in dict.fromkeys(_WORD.findall(raw)):
        western, arabic = word.decode("cp1252", "replace"), word.decode("cp1256")
        if western == arabic:
            continue
        if _is_utf8(word):
            votes.setdefault("damaged", word)
        elif re.search(rb"[A-Za-z]", word) and "\ufffd" not in western:
            votes.setdefault("cp1252", word)
        else:
            votes.setdefault("cp1256" if _ARABIC_RUN.search(arabic) else "either", word)
    pages = votes.keys() & {"cp1252", "cp1256"}
    if not votes:
        return "cp1256"  # the two agree on every byte in the file
    if len(pages) == 1 and "damaged" not in votes and (pages == {"cp1256"} or _is_western(raw)):
        return pages.pop()
    doubtful = votes.get("damaged") or votes.get("either") or votes["cp1252"]
    line = raw[: raw.index(doubtful)].count(b"\n") + 1
    if "damaged" in votes:
        raise ValueError(f"line {line} is UTF-8, but other parts of the file are not; {_RESAVE}")
    raise ValueError(
        f"the encoding is ambiguous: line {line} has '{doubtful.decode('cp1252', 'replace')}' in "
        f"Windows-1252 but '{doubtful.decode('cp1256')}' in Windows-1256; {_OR_NAME_IT}"
    )


def _is_utf8(word: bytes) -> bool:
    # One pair of bytes can be valid UTF-8 by chance, so ask for more than a two-letter word.
    return len(word) > 3 and "\ufffd" not in word.decode("utf-8", "replace")


def _is_western(raw: bytes) -> bool:
    return "\ufffd" not in raw.decode("cp1252", "replace")
