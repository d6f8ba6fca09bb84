"""The input and plan tables of blood routing."""

from dataclasses import replace

from carechain.io.schema import Field, Schema, Table, holidays_table

_LONGEST_HORIZON = 3660

_SITE = Field("site", "name", "A site from `sites`.", refers=("site",))
_PLACE = Field("site", "name", "A site, or the depot.", refers=("depot", "site"))
_DAY = Field("day", "whole", "The day, counted from 1.", minimum=1, maximum=_LONGEST_HORIZON)

SCHEMA = Schema(
    study="blood-routing",
    blood=True,
    advice=(
        (
            "blood group|substitut|compatib",
            "The study blood-service plans all groups and components together.",
        ),
        (r"deliver\w* days?|closed|closures", "The study blood-service has closed days and delivery days."),
        (r"\b(vehicles|vans|fleet)\b", "The study blood-service has vans of several kinds."),
    ),
    parameters=(
        Field("depot", "name", "The blood centre's name in `distances`.", defines="depot"),
        Field("vehicles", "whole", "Vehicles at hand each day.", "vehicles"),
        Field("vehicle_capacity", "whole", "The most that one vehicle carries.", "units", above=0),
        Field("cost_per_km", "number", "The cost of driving.", "money per km"),
        Field("waste_cost", "number", "The cost of a unit that expires at a site.", "money per unit"),
        Field("max_age", "whole", "The oldest usable age. Blank for goods that keep.", "days", blank=True),
        Field("release_days", "whole", "From cross-match to the return of unused units.", "days", minimum=1),
        Field("transfusion_ratio", "number", "The share of cross-matched units that is used.", maximum=1),
        Field(
            "policy",
            "choice",
            "Whether a visit must fill a site to its target level, or may leave less.",
            choices=("order_up_to", "max_level"),
        ),
        Field("route_limit_km", "number", "The longest route the cold chain allows.", "km", optional=True),
    ),
    tables=(
        Table(
            "sites",
            "The hospitals or towns to supply.",
            (
                Field("site", "name", "The site's name.", defines="site"),
                Field("target_level", "whole", "The most it may hold after a delivery.", "units"),
                Field("x", "number", "Position east, for the map only.", optional=True, minimum=None),
                Field("y", "number", "Position north, for the map only.", optional=True, minimum=None),
            ),
            key=("site",),
        ),
        Table(
            "distances",
            "Road distances between the depot and all sites. They may differ by direction.",
            (
                Field("from", "name", "Where the leg starts.", refers=("depot", "site")),
                Field("distance", "number", "The distance to the place that heads the column.", "km"),
            ),
            matrix=True,
        ),
        Table(
            "demand",
            "Units cross-matched per site and day. A missing row is zero.",
            (_SITE, _DAY, Field("units", "whole", "Units needed.", "units")),
            key=("site", "day"),
        ),
        Table(
            "supply",
            "Fresh units that reach the depot. A missing row is zero.",
            (_DAY, Field("units", "whole", "Units that arrive, at age 0.", "units")),
            key=("day",),
            may_be_empty=True,
            fresh=True,
        ),
        Table(
            "holding",
            "The cost of keeping a unit overnight. An age without a row takes the place's row with a blank "
            "age, or else the rate of its nearest younger age. A place without rows holds for free.",
            (
                _PLACE,
                Field("age", "whole", "The unit's age. Blank for all ages.", "days", optional=True),
                Field("cost", "number", "The cost of one night.", "money per unit"),
            ),
            key=("site", "age"),
            may_be_empty=True,
        ),
        Table(
            "stock",
            "Stock on the morning of day 1. An `expiry_date` may stand for `age`.",
            (
                _PLACE,
                Field("age", "whole", "The units' age on day 1.", "days", maximum=_LONGEST_HORIZON),
                Field("units", "whole", "Units in stock.", "units"),
            ),
            key=("site", "age"),
            optional=True,
            lots="age",
        ),
        Table(
            "crossmatched",
            "Units that are out on cross-match on the morning of day 1. Those not transfused come back.",
            (
                _SITE,
                Field("days_ago", "whole", "1 for the day before day 1.", "days", minimum=1),
                Field("age", "whole", "The units' age when cross-matched.", "days", maximum=_LONGEST_HORIZON),
                Field("units", "whole", "Units cross-matched, whether transfused or not.", "units"),
            ),
            key=("site", "days_ago", "age"),
            optional=True,
        ),
        Table(
            "safety_stock",
            "The least usable stock at a day's end. Where it cannot be kept, a plan comes as near as it can.",
            (
                _SITE,
                replace(
                    _DAY, meaning="The day. Blank for every day that has no row of its own.", optional=True
                ),
                Field("units", "whole", "Units to keep, not counting those that expire that night.", "units"),
            ),
            key=("site", "day"),
            optional=True,
        ),
        holidays_table("day", _PLACE),
    ),
    # A plan's numbers are read loosely, so that the verifier can name the rule that they break.
    plan=(
        Table(
            "routes",
            "Each vehicle's stops, in order. It starts and ends at the depot, which is not listed.",
            (
                Field("day", "whole", "The day.", minimum=None),
                Field("vehicle", "whole", "The vehicle, counted from 1.", minimum=None),
                Field("stop", "number", "The stop's place in the order of driving.", minimum=None),
                _PLACE,
            ),
            key=("day", "vehicle", "stop"),
            may_be_empty=True,
            drawn_as="tours",
            saved_with=(("trips", "day vehicle route km load"),),
        ),
        Table(
            "deliveries",
            "Units left at each stop, by age. `trips` and `stock` follow from these, and are not read.",
            (
                Field("day", "whole", "The day.", minimum=None),
                _SITE,
                Field("age", "whole", "The units' age on that day.", "days", minimum=None),
                Field("units", "number", "Units delivered.", "units", minimum=None),
            ),
            key=("day", "site", "age"),
            may_be_empty=True,
            saved_with=(
                (
                    "stock",
                    "day site age carried returned delivered used left wasted "
                    "opening arrived at_hand demand met closing",
                ),
            ),
            never_beside="demand",
        ),
        Table(
            "safety_shortfall",
            "Where the plan ends a day below the safety stock.",
            (
                _SITE,
                Field("day", "whole", "The day.", minimum=None),
                Field("units", "number", "Units short.", "units"),
            ),
            key=("site", "day"),
            optional=True,
        ),
    ),
    always_hashed="route_limit_km stock sites.x sites.y holding.age",
)
