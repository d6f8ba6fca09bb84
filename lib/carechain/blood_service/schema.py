"""The input and plan tables of a blood service's week."""

from dataclasses import replace

from carechain import Field, Schema, Table, holidays_table

_SITE = Field("site", "name", "A hospital from `sites`.", refers=("site",))
_PLACE = Field("site", "name", "A hospital, or the depot.", refers=("depot", "site"))
_FROM = replace(_PLACE, name="from", meaning="Where it starts.")
_TO = replace(_PLACE, name="to", meaning="Where it ends.")
_PRODUCT = Field("product", "name", "A product from `products`.", refers=("product",), grouped=True)
_NEEDED = replace(_PRODUCT, name="needed", meaning="The product that is asked for.")
_GIVEN = replace(_PRODUCT, name="given", meaning="The product that is issued.")
_DAY = Field("day", "whole", "The day, counted from 1.", minimum=1, maximum=3660)
_UNITS = Field("units", "whole", "How many.", "units")
_COUNTED = replace(_UNITS, meaning="How many. Not needed with a row per numbered unit.", by_unit=True)
_EXPIRES = Field("expires", "whole", "The last day on which they may be used.", optional=True, minimum=1)
_UNIT = Field("unit", "text", "The unit's own number, for the pick list.", optional=True)


def _weekdays(name: str, meaning: str, *aliases: str) -> Field:
    return Field(name, "weekdays", meaning, optional=True, aliases=aliases)


def _optional(name: str, meaning: str, unit: str) -> Field:
    return Field(name, "number", meaning, unit, optional=True, default=0)


_PARAMETERS = (
    Field("depot", "name", "The blood centre's name.", defines="depot"),
    Field("speed_kmh", "number", "The vans' mean speed.", "km per hour", optional=True, minimum=1),
    Field(
        "leave_at",
        "clock_min",
        "When the vans set out: as 08:00, or in minutes from midnight.",
        optional=True,
        default=480,
    ),
    _optional(
        "safety_cost", "The cost of a unit missing from the safety stock for a night.", "money per unit"
    ),
    _optional("depot_holding_cost", "The cost of keeping a unit at the depot overnight.", "money per unit"),
    Field(
        "standard_substitutes",
        "choice",
        "The components whose standard ABO and RhD table applies, beside the rows of `substitutes`.",
        optional=True,
        default="none",
        choices=("none", "red_cells", "plasma", "both"),
    ),
    Field(
        "substitution_cost", "number", "The cost of a standard substitute.", "money per unit", optional=True
    ),
    Field(
        "fair",
        "flag",
        "Lower the worst hospital's unmet share before the cost.",
        optional=True,
        default=False,
    ),
    Field(
        "hold_back",
        "flag",
        "A hospital may leave demand unmet while the product is on its shelf.",
        optional=True,
        default=False,
    ),
)

_PRODUCTS = Table(
    "products",
    "What is supplied. Each blood group is a product. A row without a group serves for all of them.",
    (
        Field("product", "name", "Its name, such as `red cells O-`.", defines="product", grouped=True),
        Field("shelf_life_days", "whole", "From arrival. Blank if it keeps.", "days", blank=True, minimum=1),
        Field("waste_cost", "number", "The cost of a unit that expires.", "money per unit"),
        Field(
            "shortage_cost",
            "number",
            "The cost of a unit short. Blank forbids it.",
            "money per unit",
            blank=True,
        ),
        Field(
            "min_life_days",
            "whole",
            "The least life left as it leaves the depot.",
            "days",
            optional=True,
            default=0,
        ),
    ),
    key=("product",),
)
_SUBSTITUTES = Table(
    "substitutes",
    "What may be given in place of what. Nothing else is, unless `standard_substitutes` says so.",
    (_NEEDED, _GIVEN, Field("cost", "number", "The cost of doing so.", "money per unit")),
    key=("needed", "given"),
    optional=True,
)
_SITES = Table(
    "sites",
    "The hospitals.",
    (
        Field("site", "name", "Its name.", defines="site", aliases=("hospital",)),
        Field(
            "capacity",
            "whole",
            "The most it may hold after a delivery. Blank for no limit.",
            "units",
            blank=True,
            aliases=("target_level",),
        ),
        _optional("holding_cost", "The cost of keeping a unit overnight.", "money per unit"),
        replace(_optional("stop_min", "How long a van stops there.", "minutes"), aliases=("service_min",)),
        _weekdays("delivery_days", "The weekdays on which a van may come, such as `Mon-Fri`. Blank for all."),
        _weekdays("closed_on", "The weekdays on which none may.", "closed_days"),
    ),
    key=("site",),
)
_DISTANCES = Table(
    "distances",
    "Road distances between the depot and all hospitals. They may differ by direction.",
    (_FROM, Field("distance", "number", "The distance to the place that heads the column.", "km")),
    matrix=True,
)
_FLEET = Table(
    "fleet",
    "The kinds of van.",
    (
        Field("vehicle", "name", "Its name.", defines="vehicle"),
        Field("capacity", "whole", "The most that it carries, of any products.", "units", minimum=1),
        _optional("fixed_cost", "The cost of each day on which it drives.", "money"),
        Field("cost_per_km", "number", "The cost of driving.", "money per km"),
        Field("count", "whole", "How many there are.", "vehicles", optional=True, default=1),
        Field("max_route_min", "number", "The longest route, with its stops.", "minutes", optional=True),
    ),
    key=("vehicle",),
    aliases=("vehicles", "vans"),
)
_CLOSED = Table(
    "closed",
    "The days on which no van may come. Couriers still do.",
    (
        replace(_PLACE, meaning="The hospital. Blank for all.", optional=True, aliases=("hospital",)),
        replace(_DAY, optional=True),
        _weekdays("weekday", "In a row without a day: the weekdays, in every week.", "weekdays", "closed_on"),
    ),
    optional=True,
    aliases=("closed_days", "closures"),
)
_COURIERS = Table(
    "couriers",
    "Emergency deliveries and transfers. Each row may make one trip a day.",
    (
        _FROM,
        _TO,
        Field("cost", "number", "The cost of a trip.", "money"),
        Field("capacity", "whole", "The most that a trip carries.", "units", optional=True),
    ),
    optional=True,
)
_DEMAND = Table(
    "demand",
    "Units needed. A missing row is zero.",
    (_SITE, _PRODUCT, _DAY, _COUNTED),
    key=("site", "product", "day"),
)
_SUPPLY = Table(
    "supply",
    "Units that reach the depot. Without `expires`, they have their whole shelf life.",
    (_DAY, _PRODUCT, _COUNTED, _EXPIRES, _UNIT),
    key=("day", "product", "expires", "unit"),
    may_be_empty=True,
    lots="expires",
)
_STOCK = Table(
    "stock",
    "Stock on the morning of day 1.",
    (_PLACE, _PRODUCT, _EXPIRES, _COUNTED, _UNIT),
    optional=True,
    lots="expires",
)
_SAFETY_STOCK = Table(
    "safety_stock",
    "The stock to keep overnight. Each unit that is missing pays `safety_cost`.",
    (_PLACE, _PRODUCT, _UNITS, replace(_DAY, meaning="Blank for every day without a row.", optional=True)),
    key=("site", "product", "day"),
    optional=True,
)

# A plan's numbers are read loosely, so that the verifier can name the rule that they break.
_ON = replace(_DAY, minimum=None, maximum=None)
_LOT = (replace(_EXPIRES, minimum=None), Field("units", "number", "How many.", "units", minimum=None))
# What the verifier works out. It is saved with a plan, and never read back.
SHEETS = {
    "trips": "day vehicle van route km minutes load",
    "driver_sheets": "day vehicle van stop site arrive leave km unload load_left products",
    "pick_list": "day from carrier to product expiry units unit",
    "courier_bookings": "day from to courier units cost products",
    "expiring": "day site product units",
    "shortages": "day site product demand short",
    "unmet_shares": "site demand short unmet_share",
    "substitutions": "day site needed given units o_neg_to_others",
    "safety_shortfall": "day site product safety_stock closing missing",
    "stock": "day site product opening received sent issued expired closing",
}
_PLAN = (
    Table(
        "routes",
        "Each van's stops, in order. It starts and ends at the depot, which is not listed.",
        (
            _ON,
            Field("vehicle", "name", "The kind of van.", refers=("vehicle",)),
            Field("van", "whole", "Which of that kind, counted from 1.", minimum=None),
            Field("stop", "number", "The stop's place in the order of driving.", minimum=None),
            _PLACE,
        ),
        key=("day", "vehicle", "van", "stop"),
        may_be_empty=True,
        drawn_as="tours",
        saved_with=tuple(SHEETS.items()),
        never_beside="demand",
    ),
    Table(
        "deliveries", "What the vans leave at each stop.", (_ON, _SITE, _PRODUCT, *_LOT), may_be_empty=True
    ),
    Table(
        "courier_loads",
        "What the couriers carry.",
        (
            _ON,
            _FROM,
            _TO,
            Field(
                "courier", "whole", "Which row of `couriers` on that link, from 1.", optional=True, default=1
            ),
            _PRODUCT,
            *_LOT,
        ),
        optional=True,
    ),
    Table(
        "issues", "The units that meet the demand.", (_ON, _SITE, _NEEDED, _GIVEN, *_LOT), may_be_empty=True
    ),
)

SCHEMA = Schema(
    study="blood-service",
    parameters=_PARAMETERS,
    tables=(
        _PRODUCTS, _SUBSTITUTES, _SITES, _DISTANCES, _FLEET, _CLOSED, _COURIERS, _DEMAND, _SUPPLY, _STOCK,
        _SAFETY_STOCK, holidays_table("day", _PLACE),
    ),
    advice=(
        ("^holding$", "Give its costs as holding_cost in sites."),
        ("^crossmatched$", "Put the units that will come back in stock."),
    ),
    plan=_PLAN,
)  # fmt: skip
