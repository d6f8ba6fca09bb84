"""A paper's figures and statements beside ours. Verdicts are computed here and nowhere typed."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from carechain.core.markup import number, percent

VERDICTS = ("reproduced", "calibrated", "differs", "inconsistent", "not checkable")


@dataclass(frozen=True)
class Claim:
    """One published figure or statement. Make it with `figure`, `statement` or `unchecked`.

    `fitted`: our value rests on an input that was fitted to the paper's results.
    `ruled_out`: a computation from the paper's own figures shows that the claim cannot hold.
    `plan_specific`: another plan of equal cost could give another value, so a change in it is no drift.
    """

    where: str
    what: str
    published: str
    ours: str
    agrees: bool | None
    tolerance: str = ""
    value: float | None = None
    allowed: float = 0.0
    fitted: bool = False
    ruled_out: bool = False
    plan_specific: bool = False
    note: str = ""

    @property
    def verdict(self) -> str:
        if self.ruled_out:
            return "inconsistent"
        if self.agrees is None:
            return "not checkable"
        if self.agrees:
            return "calibrated" if self.fitted else "reproduced"
        return "differs"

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
        fitted: bool = False,
        ruled_out: bool = False,
        plan_specific: bool = False,
        note: str = "",
    ) -> "Claim":
        """A number, which agrees within the larger tolerance. A `share` is shown as a percentage."""
        allowed = max(absolute, relative * abs(published))
        if relative * abs(published) > absolute:
            tolerance = f"{100 * relative:g}%"
        else:
            tolerance = (
                "exact" if not absolute else f"{100 * absolute:g} points" if share else f"{absolute:,g}"
            )
        show = percent if share else number
        return cls(
            where, what, show(published), "" if ours is None else show(ours),
            None if ours is None else bool(abs(ours - published) <= allowed + 1e-9 * max(1, abs(published))),
            tolerance, None if ours is None else float(ours), allowed,
            fitted, bool(ruled_out), plan_specific, note,
        )  # fmt: skip

    @classmethod
    def statement(
        cls,
        where: str,
        what: str,
        published: str,
        ours: str,
        *,
        holds: bool,
        test: str,
        fitted: bool = False,
        ruled_out: bool = False,
        plan_specific: bool = False,
        note: str = "",
    ) -> "Claim":
        """A statement in words. `holds` is computed from the run, by the `test` that is stated."""
        return cls(
            where, what, published, ours, bool(holds), test, None, 0.0,
            fitted, bool(ruled_out), plan_specific, note,
        )  # fmt: skip

    @classmethod
    def unchecked(cls, where: str, what: str, published: str, *, needs: str, ours: str = "") -> "Claim":
        """A claim that `needs` something the paper does not give."""
        return cls(where, what, published, ours, None, note=needs)


def claims_table(claims: Iterable[Claim]) -> pd.DataFrame:
    """One row per claim, as in a report's claims.csv."""
    columns = ["where", "claim", "published", "ours", "tolerance", "verdict", "note"]
    rows = [
        (
            c.where,
            c.what,
            c.published,
            c.ours,
            c.tolerance,
            c.verdict,
            c.note,
            c.value,
            c.allowed,
            c.plan_specific,
        )
        for c in claims
    ]
    return pd.DataFrame(rows, columns=[*columns, "value", "allowed", "plan_specific"])
