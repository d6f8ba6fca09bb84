"""Write the synthetic exports in data/hospital-pharmacy/purchasing. No figure is a real hospital's or supplier's."""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
import pandas as pd

TODAY = dt.date(2027, 1, 4)  # a Monday: the log ends the day before
WEEKS = 26
WARDS = ("Medical", "Surgical", "Intensive care", "Emergency")
SUPPLIERS = pd.DataFrame(
    [("Alder Wholesale", 5, 15, 250), ("Birch Generics", 10, 25, 400), ("Cedar Cold Chain", 7, 40, 500),
     ("Damson Specials", 18, 30, 300)],
    columns=["Supplier", "Lead time (days)", "Delivery fee", "Minimum order value"],
)  # fmt: skip
# Description, units a week, price of a unit, pack size, litres of fridge for a unit, vital, suppliers' initials.
ITEMS = (
    ("Paracetamol 500 mg tablet", 2400, 0.02, 100, 0, False, "BA"),
    ("Ibuprofen 400 mg tablet", 600, 0.04, 84, 0, False, "BA"),
    ("Omeprazole 20 mg capsule", 700, 0.05, 28, 0, False, "BA"),
    ("Amoxicillin 500 mg capsule", 500, 0.08, 21, 0, False, "BA"),
    ("Metformin 500 mg tablet", 450, 0.03, 56, 0, False, "B"),
    ("Atorvastatin 20 mg tablet", 380, 0.04, 28, 0, False, "BA"),
    ("Furosemide 20 mg/2 mL ampoule", 160, 0.35, 10, 0, False, "A"),
    ("Ondansetron 4 mg/2 mL ampoule", 140, 0.60, 5, 0, False, "BA"),
    ("Dexamethasone 4 mg/mL ampoule", 90, 1.10, 10, 0, False, "AB"),
    ("Ceftriaxone 1 g vial", 150, 1.40, 10, 0, True, "BA"),
    ("Piperacillin/tazobactam 4.5 g vial", 170, 3.20, 10, 0, True, "BA"),
    ("Meropenem 1 g vial", 60, 5.50, 10, 0, True, "BA"),
    ("Vancomycin 1 g vial", 40, 4.80, 10, 0, True, "A"),
    ("Enoxaparin 40 mg syringe", 260, 2.30, 10, 0, False, "A"),
    ("Sodium chloride 0.9% 1 L bag", 520, 0.85, 10, 0, True, "A"),
    ("Propofol 1% 20 mL vial", 110, 1.90, 5, 0, True, "AB"),
    ("Noradrenaline 4 mg/4 mL ampoule", 70, 2.60, 10, 0, True, "A"),
    ("Insulin glargine 100 units/mL pen", 30, 7.50, 5, 0.08, True, "C"),
    ("Insulin soluble 100 units/mL vial", 24, 8.20, 1, 0.06, True, "CA"),
    ("Oxytocin 10 units/mL ampoule", 80, 0.90, 10, 0.02, True, "CA"),
    ("Rocuronium 50 mg/5 mL vial", 55, 3.10, 10, 0.04, True, "C"),
    ("Filgrastim 300 microgram syringe", 12, 28.00, 5, 0.15, False, "C"),
    ("Caspofungin 50 mg vial", 6, 42.00, 1, 0.08, False, "D"),
    ("Acetylcysteine 2 g/10 mL ampoule", 36, 2.20, 10, 0, False, "D"),
)
EXPIRING, RUNNING_SHORT, ON_ORDER = "Filgrastim", "Acetylcysteine", "Piperacillin"


def exports(seed: int = 0) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    names = {name[0]: name for name in SUPPLIERS["Supplier"]}
    items, prices, stock, orders, issues = [], [], [], [], []
    for number, (name, weekly, price, pack, litres, vital, sellers) in enumerate(ITEMS):
        code = f"{1010 + 10 * number:06}"
        place, months = ("Fridge", 6) if litres else ("Shelf", 18)
        items.append((code, name, place, litres or None, months, "yes" if vital else "no"))
        for rank, seller in enumerate(sellers):
            pack_price = round(price * pack * (1 + rank * rng.uniform(0.06, 0.2)), 2)
            least = 5 if seller == "B" else 1
            prices.append(
                (code, names[seller], f"{seller}-{rng.integers(10_000, 99_999)}", pack, pack_price, least)
            )

        # Each lot, as weeks of use and days of life.
        lots = [
            (rng.uniform(1, 1.6), rng.integers(100, 160)),
            (rng.uniform(2.2, 3.2), rng.integers(170, 500)),
        ]
        if name.startswith(EXPIRING):
            lots = [(4, 16), (1, 170)]
        elif name.startswith(RUNNING_SHORT):
            lots = [(1.6, 300)]
        elif name.startswith(ON_ORDER):
            lots = [(1.8, 400)]
            orders.append(("PO-2291", code, names[sellers[0]], 3 * weekly, TODAY + dt.timedelta(8)))
        elif sellers == "D":
            lots[1] = (4, 170)
        elif litres:
            lots[1] = (1.5, 170)
        for weeks, days in lots:
            lot = f"L{rng.integers(100_000, 999_999)}"
            stock.append((code, lot, TODAY + dt.timedelta(int(days)), round(weeks * weekly)))

        for week in range(-WEEKS, 0):
            wards = rng.choice(WARDS, 2, replace=False)
            for ward, day in zip(wards, rng.choice(7, 2, replace=False), strict=True):
                if units := rng.poisson(weekly / 2 * rng.gamma(40, 1 / 40)):
                    issues.append((TODAY + dt.timedelta(7 * week + int(day)), code, ward, units))

    def table(rows: list[tuple[object, ...]], titles: str) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=titles.split(","))

    return {
        "items": table(items, "Item code,Description,Storage,Volume (L),Shelf life (months),Vital"),
        "prices": table(prices, "Item code,Supplier,Supplier item code,Pack size,Price per pack,MOQ (packs)"),
        "stock": table(stock, "Item code,Lot,Expiry date,Quantity"),
        "open_orders": table(orders, "Order no,Item code,Supplier,Quantity,Due date"),
        "issues": table(sorted(issues), "Date,Item code,Ward,Quantity"),
        "suppliers": SUPPLIERS,
        "budget": table([("2027-01", 15_000), ("2027-02", 19_000), ("2027-03", 19_000)], "Month,Amount"),
        "storage": table(
            [("Fridge", "40", "yes"), ("Shelf", None, None)], "Storage,Capacity (L),On delivery"
        ),
        "parameters": table([("template", "purchasing")], "name,value"),
    }


if __name__ == "__main__":
    folder = Path(
        sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "data/hospital-pharmacy/purchasing"
    )
    folder.mkdir(exist_ok=True)
    for title, rows in exports().items():
        rows.to_csv(folder / f"{title}.csv", index=False, lineterminator="\n")
