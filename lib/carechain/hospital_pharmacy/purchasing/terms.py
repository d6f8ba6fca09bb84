"""Notes and doubts on purchasing terms that can be read, but may not be what was meant."""

from collections.abc import Iterator

from carechain.core.case import Case
from carechain.io.doubts import MATCH, to_ignore
from carechain.io.names import fold, listed, meant, misspelt


def notes(case: Case, firm: float) -> Iterator[str]:
    """`firm` is the share of a capacity that a plan may count on."""
    offers = case._tables["offers"]
    packs = -((1e-9 - offers["min_units"]) // offers["pack_units"])
    least = (packs * offers["pack_units"]).fillna(offers["min_units"])
    room = firm * offers["capacity"]
    for offer in offers[(least > room + 1e-9) & ~(offers["pack_units"] > room)].itertuples():
        yield f"{offer.supplier} can supply no {offer.drug}: its least quantity is more than its firm capacity."


def doubts(case: Case) -> Iterator[str]:
    kept_in, storage = case._tables["drugs"]["storage"].dropna(), case._tables["storage"]
    if case.is_settled("storage", MATCH):
        return
    # To ignore the column would lift the limit from the drugs that do match.
    settle = to_ignore("storage", MATCH)
    known = set(map(fold, storage["storage"]))
    if unknown := [name for name in kept_in.unique() if fold(name) not in known]:
        hint = meant(misspelt(unknown[0], storage["storage"])) or "."
        yield (
            f"No row of the table storage is called {listed(unknown, most=5)}, so nothing limits the drugs that are "
            f"kept there{hint} Correct the name, add the row (a blank capacity is no limit), or {settle}."
        )
    elif len(storage.dropna()) and kept_in.empty:
        yield (
            f"No drug is kept in {listed(storage.dropna()['storage'], most=5)}, so its capacity limits nothing. "
            f"Name it in the drugs' column storage, or {settle}."
        )
