"""The input and plan tables of the hospital pharmacy."""

from dataclasses import replace
from typing import Any

from carechain.hospital_pharmacy.purchasing import budgets, columns, template
from carechain.io.schema import Field, Schema, Table, holidays_table

_LONGEST_HORIZON = 520
_LONGEST_SPAN = 5200
_MOST_MONEY = 1e30  # a year of drugs in a weak currency passes the usual limit on a number

_DRUG = Field("drug", "name", "A drug from `drugs`.", refers=("drug",))
_SUPPLIER = Field("supplier", "name", "A supplier from `suppliers`.", refers=("supplier",))
_WARD = Field("ward", "name", "A ward from `wards`.", refers=("ward",))
_WEEK = Field("week", "whole", "The week, counted from 1.", minimum=1, maximum=_LONGEST_HORIZON)
_IN_PHARMACY = Field("in_pharmacy", "number", "In the pharmacy alone.", "units", optional=True, default=0.0)
_GOAL = Field("goal", "choice", "Which goal.", choices=("cost", "shortage"))
_ASPIRATION = Field(
    "aspiration", "number", "The value that satisfies fully.", "money, or units", maximum=_MOST_MONEY
)
_TOLERANCE = Field(
    "tolerance",
    "number",
    "How much more satisfies not at all.",
    "money, or units",
    above=0,
    maximum=_MOST_MONEY,
)

# A plan's numbers are read loosely, so that the verifier can name the rule that they break.
_PLAN_WEEK = Field("week", "whole", "The week, counted from 1.", minimum=None)
_PLAN_UNITS = Field("units", "number", "The quantity.", "units", minimum=None)


def _share(name: str, meaning: str, default: float) -> Field:
    return Field(name, "number", meaning, optional=True, default=default, maximum=1)


def _since(name: str, what: str) -> Field:
    meaning = f"How long before week 1 it was last {what}: 1 for the week before. Blank for long ago."
    return Field(name, "whole", meaning, "weeks", optional=True, minimum=1)


def _money(name: str, meaning: str, unit: str, **settings: Any) -> Field:
    return Field(name, "number", meaning, unit, maximum=_MOST_MONEY, **settings)


def _weeks(name: str, meaning: str, minimum: int, default: int | None = None) -> Field:
    field = Field(name, "whole", meaning, "weeks", minimum=minimum, maximum=_LONGEST_SPAN)
    return replace(field, optional=default is not None, default=default)


def _life(name: str, meaning: str, optional: bool = False) -> Field:
    return Field(name, "whole", meaning, "weeks", optional, minimum=1, rounds="down")


def _added(field: Field, *aliases: str) -> Field:
    """An optional column, under a title that a released case may have had for something else."""
    return replace(field, optional=True, lenient=True, aliases=(*field.aliases, *aliases))


def _budget_week(name: str, meaning: str, *aliases: str) -> Field:
    return replace(_weeks(name, meaning, -_LONGEST_SPAN), optional=True, aliases=aliases)


def _text(name: str, meaning: str, aliases: str = "") -> Field:
    return Field(name, "text", meaning, optional=True, aliases=tuple(aliases.split()))


_LEAD = replace(
    _weeks("lead_weeks", "From an order to its arrival.", 0),
    rounds="up",
    aliases=("lead_time_weeks", "delivery_time_weeks"),
)
PESSIMISTIC = _share("pessimistic", "The lowest demand or capacity, as a multiple of the likely one.", 0.75)

SCHEMA = Schema(
    study="hospital-pharmacy",
    parameters=(
        Field(
            "objective",
            "choice",
            "Least cost, least shortage, or the best compromise of the two. `ration` is the least shortage that "
            "the rules allow, whatever `max_shortage_share` says of a drug that is not `vital`.",
            optional=True,
            default="compromise",
            choices=("compromise", "cost", "shortage", "ration"),
        ),
        _share("alpha", "How surely the fuzzy constraints must hold: 0 is loosest, 1 strictest.", 0.5),
        _share("gamma", "The weight of the less satisfied goal; the rest goes to the weighted sum.", 0.3),
        _share("theta_cost", "The weight of cost in that sum. Shortage has the rest.", 0.3),
        PESSIMISTIC,
        Field("optimistic", "number", "The highest, likewise.", optional=True, default=1.15, minimum=1),
        _weeks("review_gap_weeks", "Weeks without a transfer between two transfers of a drug.", 0, 1),
        _weeks(
            "order_window_weeks",
            "A drug has one order at most from week r to r + this. 0 is one a week.",
            0,
            8,
        ),
        _weeks("weeks_elapsed", "Weeks from the start of the first order window to that of week 1.", 0, 0),
        Field(
            "regular_h", "number", "Staff time before overtime.", "hours a week", optional=True, default=96
        ),
        _money("overtime_cost", "Overtime pay.", "money per hour", optional=True, default=45000),
        Field("review_h", "number", "Staff time for a transfer, whatever its size.", "hours"),
        _money("order_cost", "The cost of an order of one drug, whatever its size.", "money"),
        Field(
            "cost_tolerance_ratio",
            "number",
            "The cost tolerance as a multiple of the cost aspiration. Blank takes it from the payoff table.",
            optional=True,
            above=0,
        ),
        Field(
            "pharmacy_expiry",
            "flag",
            "A unit keeps its date in the pharmacy. The paper's `no` lets expired drugs reach the wards.",
            optional=True,
            default=True,
        ),
        Field(
            "cover_rule",
            "flag",
            "The paper's rule: a drug is ordered only while its stock covers the transfers until the order arrives.",
            optional=True,
            default=False,
        ),
    ),
    tables=(
        Table(
            "drugs",
            "The drugs, with their stores and handling. Capacities are the likely values.",
            (
                Field("drug", "name", "The drug's name.", defines="drug"),
                _life("shelf_life_weeks", "How long a fresh batch keeps, its week of arrival included."),
                Field("max_shortage_share", "number", "The most of a week's demand to go short.", maximum=1),
                Field("warehouse_capacity", "number", "The most in the warehouse at a week's end.", "units"),
                Field(
                    "pharmacy_capacity", "number", "The same for the pharmacy, and for a transfer.", "units"
                ),
                Field("opening_warehouse", "number", "Fresh stock in the warehouse before week 1.", "units"),
                Field("opening_pharmacy", "number", "Fresh stock in the pharmacy before week 1.", "units"),
                _money("warehouse_holding", "The cost of warehouse stock.", "money per unit-week"),
                _money("pharmacy_holding", "The cost of pharmacy stock.", "money per unit-week"),
                _money("expiry_cost", "The cost of expiry, on top of the price.", "money per unit"),
                Field("receive_h", "number", "Staff time to take in a delivery.", "hours per unit"),
                Field("transfer_h", "number", "Staff time to move stock to the pharmacy.", "hours per unit"),
                _since("weeks_since_order", "ordered"),
                _since("weeks_since_transfer", "transferred"),
                _added(_text("storage", "Where it must be kept: a row of `storage`.")),
                _added(
                    Field("volume", "number", "The room that a unit takes there.", default=1),
                    "unit_volume",
                    "volume_per_unit",
                ),
                _added(
                    Field(
                        "vital", "flag", "It keeps its shortage cap when drugs are rationed.", default=False
                    )
                ),
                _added(_text("description", "What an order calls it, where `drug` is a code.")),
            ),
            key=("drug",),
            claim=columns.of_drugs,
        ),
        Table(
            "suppliers",
            "Who sells the drugs.",
            (
                Field("supplier", "name", "The supplier's name.", defines="supplier"),
                _LEAD,
                _added(
                    _money("order_cost", "Paid once for a week with any order to it.", "money", default=0),
                    "delivery_fee",
                    "delivery_charge",
                    "order_fee",
                ),
                _added(
                    _money(
                        "min_order_value",
                        "The least that a week's lines to it may be worth, at their prices.",
                        "money",
                        default=0,
                    ),
                    "minimum_order_value",
                    "minimum_order",
                    "min_order",
                    "minimum_spend",
                    "mov",
                ),
            ),
            key=("supplier",),
            claim=columns.of_suppliers,
        ),
        Table(
            "offers",
            "Each supplier's terms for a drug.",
            (
                _DRUG,
                _SUPPLIER,
                _money("price", "The purchase price.", "money per unit"),
                _money("transport_cost", "The cost of carriage.", "money per unit"),
                Field("capacity", "number", "The likely limit on one order.", "units"),
                _life("life_weeks", "Life left on arrival. Blank for the shelf life.", optional=True),
                Field(
                    "pack_units",
                    "number",
                    "Orders are whole packs of this size.",
                    "units",
                    optional=True,
                    above=0,
                    aliases=("pack_size", "pack_qty", "pack_quantity", "units_per_pack", "order_multiple"),
                ),
                _added(
                    Field(
                        "min_units", "number", "An order is nothing, or at least this.", "units", default=0
                    ),
                    *columns.LEAST_QUANTITY,
                ),
                _added(replace(_LEAD, meaning="From an order to its arrival. Blank for the supplier's.")),
                _added(_text("code", "The supplier's own code for the product, which an order quotes.")),
            ),
            key=("drug", "supplier"),
            claim=columns.of_offers,
            may_be_empty=True,
        ),
        Table(
            "wards",
            "The wards that the pharmacy serves.",
            (
                Field("ward", "name", "The ward's name.", defines="ward"),
                Field("delivery_h", "number", "Staff time in a week when it gets any drug.", "hours a day"),
            ),
            key=("ward",),
        ),
        Table(
            "demand",
            "The likely demand. A missing row is zero, and the last week ends the horizon.",
            (
                _DRUG,
                _WARD,
                _WEEK,
                Field("units", "number", "Units needed.", "units"),
            ),
            key=("drug", "ward", "week"),
            claim=columns.of_quantities,
        ),
        Table(
            "safety_stock",
            "The least usable stock at a week's end. Where it cannot be kept, a plan comes as near as it can.",
            (
                _DRUG,
                replace(
                    _WEEK, meaning="The week. Blank for every week without a row of its own.", optional=True
                ),
                Field("units", "number", "In both stores together.", "units"),
                _IN_PHARMACY,
            ),
            key=("drug", "week"),
            optional=True,
        ),
        Table(
            "stock",
            "Older batches before week 1, on top of the fresh `opening_warehouse` and `opening_pharmacy`. "
            "An `expiry_date` may stand for `life_weeks`.",
            (
                _DRUG,
                _life("life_weeks", "Life left: the last week in which it can reach a ward."),
                Field("units", "number", "The batch's size.", "units"),
                Field(
                    "store",
                    "choice",
                    "Where it is.",
                    optional=True,
                    default="warehouse",
                    choices=("warehouse", "pharmacy"),
                ),
            ),
            optional=True,
            lots="life_weeks",
            claim=columns.of_quantities,
        ),
        Table(
            "on_order",
            "Orders that are on their way before week 1. They are paid for, but take hours to receive.",
            (
                _DRUG,
                _SUPPLIER,
                _weeks("arrival_week", "The week in which it arrives, counted from 1.", 1),
                Field("units", "number", "The quantity.", "units"),
                _life("life_weeks", "Life left on arrival. Blank for the offer's.", optional=True),
            ),
            optional=True,
            lots="life_weeks",
            claim=columns.of_quantities,
        ),
        Table(
            "goals",
            "Your own two goals for the compromise, in place of the payoff table and `cost_tolerance_ratio`.",
            (_GOAL, _ASPIRATION, _TOLERANCE),
            key=("goal",),
            optional=True,
        ),
        Table(
            "budget",
            "The most that the orders placed in some weeks may cost, in price and transport. A row gives its "
            "weeks, its dates or its month. An order counts on the first day of its week.",
            (
                _text("name", "What to call it. By default, its weeks, dates or month."),
                _budget_week("from_week", "Its first week.", "first_week", "start_week"),
                _budget_week("to_week", "Its last week.", "last_week", "end_week"),
                _text(
                    "from_date",
                    "Its first day.",
                    "from start start_date date_from period_start valid_from first_day",
                ),
                _text(
                    "to_date", "Its last day.", "to end until end_date date_to period_end valid_to last_day"
                ),
                _text("month", "Such as 2027-03 or March 2027.", "budget_month"),
                _money(
                    "amount",
                    "What there is to spend.",
                    "money",
                    aliases=("budget", "budget_amount", "limit", "allocation"),
                ),
                _money(
                    "spent",
                    "What is already spent or committed of it, open orders included.",
                    "money",
                    optional=True,
                    aliases=("already_spent", "spent_to_date", "spent_so_far", "spend_to_date", "committed"),
                ),
            ),
            optional=True,
            lenient=True,
            claim=columns.of_budget,
            read=budgets.read,
        ),
        Table(
            "storage",
            "Room that several drugs share, such as a fridge. It counts their stock in both stores.",
            (
                Field(
                    "storage",
                    "name",
                    "Its name, as `drugs` gives it.",
                    defines="storage",
                    aliases=("name", "location"),
                ),
                Field(
                    "capacity", "number", "The most volume at a week's end. Blank for no limit.", blank=True
                ),
                Field(
                    "on_delivery",
                    "flag",
                    "The stock must also fit once a week's deliveries have come, before any of it is issued.",
                    optional=True,
                    default=False,
                ),
            ),
            key=("storage",),
            optional=True,
            lenient=True,
            claim=columns.of_storage,
        ),
        Table(
            "left_out",
            "Demand that `forecast` took out, since no order can arrive in time for it. It is only reported.",
            (_DRUG, _WEEK, Field("units", "number", "What will be short.", "units")),
            key=("drug", "week"),
            optional=True,
            lenient=True,
        ),
        holidays_table("week", _DRUG, _WARD),
    ),
    plan=(
        Table(
            "orders",
            "Orders, by the week in which they are placed.",
            (_DRUG, _SUPPLIER, _PLAN_WEEK, _PLAN_UNITS),
            key=("drug", "supplier", "week"),
            may_be_empty=True,
        ),
        Table(
            "transfers",
            "Stock moved from the warehouse to the pharmacy, by batch.",
            (
                _DRUG,
                _PLAN_WEEK,
                Field(
                    "batch",
                    "whole",
                    "The week of the batch's order; 0 for `opening_warehouse`; -1, -2 and so on for the drug's rows "
                    "of `stock` and then `on_order`. Blank takes what expires first.",
                    optional=True,
                    minimum=None,
                ),
                _PLAN_UNITS,
            ),
            key=("drug", "week", "batch"),
            may_be_empty=True,
        ),
        Table(
            "deliveries",
            "What the wards get. Shortage, stock and hours follow from these three tables, and are not read.",
            (_DRUG, _WARD, _PLAN_WEEK, _PLAN_UNITS),
            key=("drug", "ward", "week"),
            may_be_empty=True,
            saved_with=(
                ("hours", "week receiving reviews transfers wards total overtime"),
                ("supplier_orders", ""),
                ("spending", ""),
                ("storage_use", ""),
                (
                    "stock",
                    "drug week ordered received transferred delivered expired warehouse pharmacy demand short "
                    "opening arrived returned at_hand met wasted closing",
                ),
            ),
            never_beside="demand",
        ),
        Table(
            "pharmacy_waste",
            "Units that are left to expire in the pharmacy, by their last week. Of the rest, what expires first "
            "is issued first.",
            (_DRUG, _PLAN_WEEK, _PLAN_UNITS),
            key=("drug", "week"),
            optional=True,
        ),
        Table(
            "safety_shortfall",
            "By how much the plan ends a week below the safety stock.",
            (_DRUG, _PLAN_WEEK, Field("units", "number", "In both stores together.", "units"), _IN_PHARMACY),
            key=("drug", "week"),
            optional=True,
        ),
        Table(
            "goals",
            "The goals against which a compromise is scored. Other objectives need none.",
            (_GOAL, replace(_ASPIRATION, minimum=None), replace(_TOLERANCE, minimum=None, above=None)),
            key=("goal",),
            optional=True,
            saved_with=(("goals", "value membership"),),
        ),
    ),
    advice=(
        (
            r"\b(pack|moq)\b",
            "Packs and least quantities belong to a supplier's price: pack_units and min_units.",
        ),
        (
            r"\bbudgets?\b",
            "The table budget holds what all orders together may cost, by weeks, dates or month.",
        ),
        (
            r"\b(storage|fridges?|freezers?)\b",
            "Shared room goes in the table storage, which drugs.storage names.",
        ),
    ),
    template=template.PURCHASING,
    always_hashed="objective alpha gamma theta_cost pessimistic optimistic review_gap_weeks "
    "order_window_weeks regular_h overtime_cost cost_tolerance_ratio goals offers.life_weeks",
)
