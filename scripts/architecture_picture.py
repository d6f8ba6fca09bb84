"""The picture in docs/architecture.md, with each part's size counted from the sources."""

from pathlib import Path

from carechain import studies

_PACKAGE = Path(__file__).resolve().parents[1] / "lib" / "carechain"
_STUDIES = [name.replace("-", "_") for name in studies.NAMES]
_ENGINES = [name for name in _STUDIES if (_PACKAGE / "engines" / name).is_dir()]
_FRONT, _CASEBOOK, _OPTIONAL, _SHARED = "#EEEEEE", "#FBE3B0", "#CFEBDF", "#CFE5F5"
_MARGIN, _LABELS, _WIDTH, _GAP, _BOX, _ROW = 10, 120, 880, 8, 48, 74

# From the top down: a row's title, its colour, and for each box a name and the files that it counts.
_ROWS = [
    ("Front ends", _FRONT, {
        "cli": ["cli/*.py"], "reporting": ["reporting/*.py"], "coursework": ["coursework/*.py"],
        "notebook": ["notebook/*.py"], "the rest": ["*.py", "uncertain_demand/*.py"],
    }),
    ("engines/", _OPTIONAL, {name: [f"engines/{name}/**/*.py"] for name in _ENGINES} | {"shared": ["engines/*.py"]}),
    ("The casebook", _CASEBOOK, {name: [f"{name}/*.py"] for name in _STUDIES}),
    ("For any study", _SHARED, {"methods": ["methods/**/*.py"], "operations": ["operations/**/*.py"]}),
    ("What a study is", _SHARED, {
        "core": ["core/*.py", "core/tables/*.py"], "core/jobs": ["core/jobs/*.py"],
        "core/solvers": ["core/solvers/*.py"], "core/display": ["core/display/*.py"],
    }),
    ("Users' files", _SHARED, {
        "io/writing": ["io/writing/*.py"], "io/reading": ["io/reading/*.py"], "io/files": ["io/files/*.py"],
        "io": ["io/*.py"],
    }),
]  # fmt: skip


def _lines(patterns: list[str]) -> int:
    """To the nearest hundred, so that a small edit changes no picture."""
    paths = [path for pattern in patterns for path in _PACKAGE.glob(pattern)]
    return round(sum(len(path.read_bytes().splitlines()) for path in paths), -2)


def _text(x: float, y: float, words: str, style: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{words}</text>'


def picture() -> str:
    left, right, parts = _MARGIN + _LABELS, _WIDTH - _MARGIN, []
    for row, (title, colour, boxes) in enumerate(_ROWS):
        top, width = _MARGIN + row * _ROW, (right - left + _GAP) / len(boxes) - _GAP
        parts.append(_text(_MARGIN, top + 28, title, 'font-weight="bold"'))
        dashes = ' stroke-dasharray="5 3"' if colour == _OPTIONAL else ""
        for at, (name, patterns) in enumerate(boxes.items()):
            x = left + at * (width + _GAP)
            parts += [
                f'<rect x="{x:.0f}" y="{top}" width="{width:.0f}" height="{_BOX}" rx="5" fill="{colour}" '
                f'stroke="#555555"{dashes}/>',
                _text(x + width / 2, top + 20, name),
                _text(x + width / 2, top + 38, f"{_lines(patterns):,} lines"),
            ]
        if row < len(_ROWS) - 1:
            parts.append(
                f'<path d="M{(left + right) // 2} {top + _BOX + 4}v17m-5 -6l5 6l5 -6" fill="none" stroke="#222222"/>'
            )
    height = 2 * _MARGIN + len(_ROWS) * _ROW
    legend = "Each row imports only the rows below it. The dashed row may be deleted."
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" '
            'font-size="11">',
            '<rect width="100%" height="100%" fill="white"/>',
            *parts,
            _text((left + right) / 2, height - 14, legend),
            "</svg>\n",
        ]
    )
