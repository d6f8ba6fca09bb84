"""The input and plan tables of the blood network."""

from carechain.io.schema import Field, Schema, Table

OBJECTIVES = ("shortage", "coverage", "cost")
KINDS = ("donor", "site", "centre", "hospital")
"""The kinds of place, in the order in which blood passes them."""

_LONGEST_HORIZON = 3660

_PERIOD = Field("period", "whole", "The period, counted from 1.", minimum=1, maximum=_LONGEST_HORIZON)
_ANY_PERIOD = Field("period", "whole", "The period.", minimum=None)
_DONOR = Field("donor", "name", "A donor group from `donors`.", refers=("donor",))
_HOSPITAL = Field("hospital", "name", "A hospital from `hospitals`.", refers=("hospital",))
_FROM = Field("from", "name", "A donor group, mobile site or centre.", refers=KINDS)
_TO = Field("to", "name", "A mobile site, centre or hospital.", refers=KINDS)
_STOCK_LIMIT = Field(
    "capacity",
    "number",
    "The most it may hold at the end of a period. Blank for no limit.",
    "units",
    blank=True,
)
_STOCK = Field("stock", "number", "What it holds before period 1.", "units", optional=True, default=0)

SCHEMA = Schema(
    study="blood-network",
    mapped=KINDS,
    blood=True,
    parameters=(
        Field("mobile_units", "whole", "Mobile units. Each occupies one site in every period.", "vehicles"),
        Field(
            "centres_per_hospital", "whole", "Open centres that each hospital must be linked to.", "centres"
        ),
        Field(
            "min_donation",
            "number",
            "The least that an assigned donor group gives in a period.",
            "units",
            optional=True,
            default=0.0,
        ),
        Field(
            "whole_units",
            "flag",
            "Whether blood moves and is used in whole units.",
            optional=True,
            default=False,
        ),
        Field(
            "objective",
            "choice",
            "What `solve` optimises. The other two break ties.",
            optional=True,
            default="shortage",
            choices=OBJECTIVES,
        ),
        Field(
            "max_shortage",
            "number",
            "The most shortage allowed: the worst hospital's unmet share, summed over periods.",
            optional=True,
        ),
        Field(
            "min_coverage",
            "number",
            "The least coverage allowed: the importance of assigned donor groups, summed over periods.",
            optional=True,
        ),
        Field(
            "backup_max_cost",
            "number",
            "A dearer link may carry blood, but does not count towards `centres_per_hospital`.",
            "money per unit",
            optional=True,
        ),
    ),
    tables=(
        Table(
            "donors",
            "The groups of donors. No two places, of any kind, may share a name.",
            (
                Field("donor", "name", "The group's name.", defines="donor"),
                Field("importance", "number", "What it adds to coverage in each period that it is assigned."),
            ),
            key=("donor",),
        ),
        Table(
            "mobile_sites",
            "Where a mobile unit can stand.",
            (
                Field("site", "name", "The site's name.", defines="site"),
                Field(
                    "capacity",
                    "number",
                    "The most it takes in per period. Blank for no limit.",
                    "units",
                    blank=True,
                ),
            ),
            key=("site",),
            optional=True,
        ),
        Table(
            "centres",
            "Blood centres, both existing and candidate.",
            (
                Field("centre", "name", "The centre's name.", defines="centre"),
                _STOCK_LIMIT,
                Field(
                    "opening_cost", "number", "Paid once to open it. Blank if it exists.", "money", blank=True
                ),
                _STOCK,
            ),
            key=("centre",),
        ),
        Table(
            "hospitals",
            "The hospitals to supply.",
            (Field("hospital", "name", "The hospital's name.", defines="hospital"), _STOCK_LIMIT, _STOCK),
            key=("hospital",),
        ),
        Table(
            "supply",
            "What each donor group can give. A missing row is zero.",
            (_DONOR, _PERIOD, Field("units", "number", "The most it gives.", "units")),
            key=("donor", "period"),
            may_be_empty=True,
        ),
        Table(
            "demand",
            "What each hospital needs. A missing row is zero, for the holding cost too.",
            (
                _HOSPITAL,
                _PERIOD,
                Field("units", "number", "Units needed.", "units"),
                Field(
                    "holding_cost",
                    "number",
                    "The cost of stock left at the end of the period.",
                    "money per unit",
                    optional=True,
                    default=0,
                ),
            ),
            key=("hospital", "period"),
        ),
        Table(
            "links",
            "The only ways that blood can go: donor group to mobile site or centre, mobile site to centre, and "
            "centre to hospital.",
            (
                _FROM,
                _TO,
                Field("cost", "number", "The cost of using the link.", "money per unit"),
                Field("source", "text", "The cost's origin, such as published or assumed.", optional=True),
            ),
            key=("from", "to"),
        ),
        Table(
            "moves",
            "The cost of moving a mobile unit between periods. Each direction has its own row, and a move without "
            "one is free.",
            (
                Field("from", "name", "The site that it leaves.", refers=("site",)),
                Field("to", "name", "The site that it goes to.", refers=("site",)),
                Field("cost", "number", "The cost of one move.", "money"),
            ),
            key=("from", "to"),
            optional=True,
        ),
    ),
    # A plan's numbers are read loosely, so that the verifier can name the rule that they break.
    plan=(
        Table(
            "openings",
            "The candidate centres that open.",
            (Field("centre", "name", "A centre from `centres`.", refers=("centre",)),),
            key=("centre",),
            may_be_empty=True,
        ),
        Table(
            "placements",
            "Where each mobile unit stands.",
            (
                _ANY_PERIOD,
                Field("unit", "whole", "The mobile unit, counted from 1.", minimum=None),
                Field("site", "name", "A site from `mobile_sites`.", refers=("site",)),
            ),
            key=("period", "unit"),
            may_be_empty=True,
        ),
        Table(
            "assignments",
            "Where each donor group goes. A group without a row stays home.",
            (_ANY_PERIOD, _DONOR, Field("to", "name", "A mobile site or centre.", refers=KINDS)),
            key=("period", "donor", "to"),
            may_be_empty=True,
        ),
        Table(
            "flows",
            "The blood on each link.",
            (
                _ANY_PERIOD,
                _FROM,
                _TO,
                Field("units", "number", "Units given or shipped.", "units", minimum=None),
            ),
            key=("period", "from", "to"),
            may_be_empty=True,
            drawn_as="links",
            saved_with=(
                ("objectives", "name value"),
                ("service", "period hospital demand received used unmet unmet_share stock"),
                ("throughput", "period place carried received shipped stock discarded"),
            ),
        ),
        Table(
            "reserves",
            "Stock that a hospital keeps for later although it is short now. Otherwise it uses all that it needs. "
            "The other tables follow from these five, and are not read.",
            (_ANY_PERIOD, _HOSPITAL, Field("units", "number", "Units kept back.", "units", minimum=None)),
            key=("period", "hospital"),
            optional=True,
        ),
    ),
    always_hashed="min_donation whole_units objective max_shortage min_coverage backup_max_cost "
    "mobile_sites moves centres.stock hospitals.stock demand.holding_cost links.source",
)
