"""One look for every figure: colours that colour-blind readers can tell apart, and names kept as text."""

import functools
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import seaborn as sns
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

P = ParamSpec("P")
T = TypeVar("T")

# Okabe and Ito's palette, with the yellow last because it is faint on white.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, YELLOW = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#222222", "#F0E442",
)  # fmt: skip
GREY, LIGHT = "#767676", "#DDDDDD"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
WIDTH = 9.0
"""Inches: the width of a report's text."""

_SETTINGS: dict[Any, Any] = {
    **sns.axes_style("whitegrid"),
    **sns.plotting_context("paper", font_scale=1.1),
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "font.family": ["DejaVu Sans"],  # ships with matplotlib, and has Persian letters
    "grid.color": "#E8E8E8",
    "image.cmap": "cividis",
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 5,
    "text.parse_math": False,  # or a $ in a name starts a formula
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="seaborn")  # deprecations under pandas 3
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def styled(plot: Callable[P, T]) -> Callable[P, T]:
    """Draw in the house style, without changing the caller's own matplotlib settings."""

    @functools.wraps(plot)
    def draw(*arguments: P.args, **keywords: P.kwargs) -> T:
        with house_style():
            return plot(*arguments, **keywords)

    return draw


class _Figure(Figure):
    """Shows itself in Jupyter. pyplot does not know of it, so it is never shown twice or left open."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with house_style():
        figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    return buffer.getvalue()


def panels(rows: int = 1, columns: int = 1, *, height: float = 3.4, **keywords: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page and `height` inches high, with a flat array of axes."""
    figure = _Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **keywords).ravel()


def axes(ax: Axes | None, *, height: float = 3.4) -> Axes:
    """The caller's axes, or a new figure's."""
    return panels(height=height)[1][0] if ax is None else ax


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def colour(position: int) -> str:
    """One of eight colours, from 0: blue, orange, green, red, purple, sky blue, black and yellow."""
    return COLOURS[position % len(COLOURS)]


def shortened(name: str, most: int = 24) -> str:
    """A name cut to fit a panel's title or a tick."""
    return name if len(name) <= most else f"{name[: most - 1]}…"


def thousands(axis: Any) -> None:
    """Ticks as 12,500. A log axis needs this too, since its own labels are formulas."""
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,.10g}" if abs(value) < 1e10 else f"{value:,.0f}")
    )
    axis.set_minor_formatter(FuncFormatter(lambda value, _: ""))


def whole_ticks(axis: Any) -> None:
    """Put the ticks of an axis, such as `ax.yaxis`, on whole numbers only."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def legend_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int = 6) -> None:
    """One legend under all panels, where it covers nothing."""
    if handles:
        legend = figure.legend(handles, ["-"] * len(labels), loc="outside lower center", ncols=columns)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # afterwards, or a name that starts with _ is dropped
