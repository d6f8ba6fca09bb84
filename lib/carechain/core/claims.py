"""A paper's figures and statements beside ours. Verdicts are computed here and nowhere typed."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import pandas as pd

from carechain.core.display.markup import number, percent

VERDICTS = ("reproduced", "calibrated", "differs", "inconsistent", "not checkable")
Kind = Literal["result", "trend", "arithmetic"]
KINDS: tuple[Kind, ...] = get_args(Kind)
TOLERANCE = 0.001
AS_PRINTED = "as printed"


def agrees(published: float, ours: float, decimals: int) -> bool:
    """The casebook's one tolerance: ours rounds to the `decimals` that the paper prints, or is within 0.1%."""
    return _within(published, ours, _tolerance(published, decimals)[0])


def _tolerance(published: float, decimals: int) -> tuple[float, str]:
    """How far ours may be off, and which of the rule's two parts allows that."""
    rounding, relative = 0.5 * 10.0**-decimals, TOLERANCE * abs(published)
    if relative > rounding:
        return relative, percent(TOLERANCE)
    return rounding, AS_PRINTED


def _within(published: float, ours: float, allowed: float) -> bool:
    return bool(abs(ours - published) <= allowed + 1e-9 * max(1, abs(published)))


@dataclass(frozen=True)
class Claim:
    """One published figure or statement. Make it with `printed`, `figure`, `statement` or `unchecked`.

    Each of them takes these attributes as keywords.

    Attributes
    ----------
    kind : {"result", "trend", "arithmetic"}
        An optimum or a plan; a direction of change; or the paper's numbers against each other.
    headline : bool
        It is one of the few results that the paper leads with.
    fitted : str or bool
        The inputs behind our value that were fitted to the paper's results, by name.
    target : bool
        The fit aimed at this figure. Otherwise the figure followed from it.
    stand_in : str
        The made-up data on which we tried it, such as `our synthetic case`. That can neither confirm nor refute the
        paper, so the claim is not checkable, and its note says whether it holds there.
    ruled_out : bool
        A computation from the paper's own figures shows that the claim cannot hold.
    plan_specific : bool
        Another plan of equal cost could give another value, so a change in it is no drift.
    note : str
        What a reader needs to judge the verdict.
    """

    where: str
    what: str
    published: str
    ours: str
    agrees: bool | None
    tolerance: str = ""
    value: float | None = None
    allowed: float = 0.0
    fitted: str | bool = False
    ruled_out: bool = False
    plan_specific: bool = False
    note: str = ""
    _: KW_ONLY
    kind: Kind = "result"
    headline: bool = False
    target: bool = False
    stand_in: str = ""

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"a claim's kind is one of {', '.join(KINDS)}, not {self.kind!r}")

    @property
    def verdict(self) -> str:
        """`reproduced`, `calibrated`, `differs`, `inconsistent` or `not checkable`."""
        if self.ruled_out:
            return "inconsistent"
        if self.agrees is None or self.stand_in:
            return "not checkable"
        if self.agrees:
            return "calibrated" if self.fitted else "reproduced"
        return "differs"

    @classmethod
    def printed(
        cls,
        where: str,
        what: str,
        published: float,
        ours: float | None,
        *,
        decimals: int,
        unit: str = "",
        **marks: Any,
    ) -> "Claim":
        """A number, judged by the casebook's one rule: ours rounds to it, or is within 0.1% of it.

        Parameters
        ----------
        where, what : str
            Its place in the paper, such as `Table 4` or `Figs. 5 to 7`, and what it measures.
        published, ours : float
            Both in the paper's unit, so 12 for 12%. With None for ours, it is not checkable.
        decimals : int
            How many the paper prints: 0 for a count, and -3 for a figure in whole thousands.
        unit : str
            Shown after both values.
        **marks
            Attributes of the claim, such as `kind` or `fitted`.
        """
        allowed, tolerance = _tolerance(published, decimals)
        places = max(decimals, 0)
        after = unit if unit in ("", "%") else f" {unit}"
        theirs = number(published, places) + after
        if ours is None:
            return cls(where, what, theirs, "", None, tolerance, None, allowed, **marks)
        if tolerance == AS_PRINTED and abs(ours - round(ours, places)) > 1e-6:
            places += 1  # so that the reader sees what was rounded
        holds = _within(published, ours, allowed)
        return cls(
            where, what, theirs, number(ours, places) + after, holds, tolerance, float(ours), allowed, **marks
        )

    @classmethod
    def figure(
        cls,
        where: str,
        what: str,
        published: float,
        ours: float | None,
        *,
        absolute: float = 0.0,
        relative: float = 0.0,
        share: bool = False,
        **marks: Any,
    ) -> "Claim":
        """A number with tolerances of your own, which agrees within the larger of the two.

        Parameters
        ----------
        where, what : str
            Its place in the paper, and what it measures.
        published, ours : float
            The paper's value, and ours. With None for ours, it is not checkable.
        absolute, relative : float
            The tolerances. `relative` is a fraction of the published value.
        share : bool
            Show the values as percentages.
        **marks
            Attributes of the claim, such as `kind` or `fitted`.
        """
        allowed = max(absolute, relative * abs(published))
        if allowed > absolute:
            tolerance = f"{100 * relative:g}%"
        elif not absolute:
            tolerance = "exact"
        elif share:
            tolerance = f"{100 * absolute:g} points"
        else:
            tolerance = f"{absolute:,g}"
        show = percent if share else number
        if ours is None:
            return cls(where, what, show(published), "", None, tolerance, None, allowed, **marks)
        holds = _within(published, ours, allowed)
        return cls(where, what, show(published), show(ours), holds, tolerance, float(ours), allowed, **marks)

    @classmethod
    def statement(
        cls, where: str, what: str, published: str, ours: str, *, holds: bool, test: str, **marks: Any
    ) -> "Claim":
        """A statement in words.

        Parameters
        ----------
        where, what : str
            Its place in the paper, and what it is about.
        published, ours : str
            What the paper says, and what we find.
        holds : bool
            Whether it is true of our run, computed by the `test`.
        test : str
            That test, in words.
        **marks
            Attributes of the claim, such as `kind` or `fitted`.
        """
        return cls(where, what, published, ours, bool(holds), test, **marks)

    @classmethod
    def unchecked(
        cls, where: str, what: str, published: str, *, needs: str, ours: str = "", **marks: Any
    ) -> "Claim":
        """A claim that cannot be checked from the paper.

        Parameters
        ----------
        where, what, published, ours : str
            As for `statement`.
        needs : str
            What the paper does not give.
        **marks
            Attributes of the claim, such as `kind`.
        """
        return cls(where, what, published, ours, None, note=needs, **marks)


def claims_table(claims: Iterable[Claim]) -> pd.DataFrame:
    """One row per claim, as in a report's claims.csv."""
    columns = ["where", "claim", "published", "ours", "tolerance", "verdict", "note", "value", "allowed"]
    columns += ["plan_specific", "kind", "fitted", "headline", "stand_in"]
    own = {"claim": lambda claim: claim.what, "fitted": _fit_in_words, "stand_in": _stand_in_words}
    rows = [[own[name](c) if name in own else getattr(c, name) for name in columns] for c in claims]
    return pd.DataFrame(rows, columns=columns)


def _fit_in_words(claim: Claim) -> str:
    if not isinstance(claim.fitted, str) or not claim.fitted:
        return "yes" if claim.fitted else ""
    return f"{claim.fitted} ({'a target of the fit' if claim.target else 'follows from the fit'})"


def _stand_in_words(claim: Claim) -> str:
    if not claim.stand_in or claim.agrees is None:
        return ""
    return f"{'holds' if claim.agrees else 'does not hold'} on {claim.stand_in}"
