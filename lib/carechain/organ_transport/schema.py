"""The input and plan tables of organ transport."""

from typing import Any

from carechain.io.schema import Field, Lack, Schema, Table

_MOST_MONEY = 1e30  # a weak currency passes the usual limit on a number
LATEST_HOUR = 24 * 14
"""A limit past this, such as 999999999, is no limit."""


def _clock(name: str, meaning: str, **settings: Any) -> Field:
    return Field(name, "clock_h", meaning, "hours", maximum=LATEST_HOUR, **settings)


def _limit(name: str, meaning: str, **settings: Any) -> Field:
    return Field(name, "clock_h", meaning, "hours", **settings)


def _factor(name: str, meaning: str) -> Field:
    return Field(name, "number", meaning, optional=True, default=1.0, maximum=1e6)


_AMBULANCE = Field("ambulance", "name", "An ambulance from `fleet`.", refers=("ambulance",))

SCHEMA = Schema(
    study="organ-transport",
    parameters=(
        Field("depot", "name", "Where ambulances park, as named in `travel_minutes`.", refers=("place",)),
        _factor("fixed_cost_factor", "Multiplies every `fixed_cost`, for what-ifs."),
        _factor("service_factor", "Multiplies every `pickup_h` and `dropoff_h`, for what-ifs."),
        _factor("delay_factor", "Multiplies every traffic `delay`, for what-ifs."),
        Field(
            "revisits",
            "flag",
            "Whether each pickup and each delivery is a stop of its own, so that a tour may come back to a hospital.",
            optional=True,
            default=False,
        ),
    ),
    lacks=(
        Lack(
            "orders",
            r"clamp|isch(a)?emi|retriev|harvest|explant|procure|\bcit\b",
            "says when an organ's clock started, but max_transit_h counts from its pickup, so the organ could arrive "
            "too late. Set latest_h to that time plus the organ's limit, and leave late_cost_per_h blank",
        ),
        Lack(
            "fleet",
            r"location|position|whereabouts|\b(available|free|busy|away|ready|start\w*)\b",
            "says where or from when an ambulance is free, but this study has each at the depot at any hour, so it "
            "could send one that is away. Remove those that are not at the depot, and give no order a ready_h before "
            "the others can reach it",
        ),
    ),
    tables=(
        Table(
            "travel_minutes",
            "Driving times on empty roads between the depot and all hospitals. They may differ by direction.",
            (
                Field("from", "name", "Where the leg starts.", defines="place"),
                Field("minutes", "number", "The time to the place that heads the column.", "minutes"),
            ),
            matrix=True,
        ),
        Table(
            "orders",
            "The organs and patients to carry. Clock times may be typed as 6.5 or 06:30; 1 a.m. tomorrow is 25.",
            (
                Field("order", "name", "The order's name or number.", defines="order"),
                Field("origin", "name", "The hospital at which it is picked up.", refers=("place",)),
                Field("destination", "name", "The hospital to which it is delivered.", refers=("place",)),
                Field("cargo", "name", "`patient`, which needs a patient ambulance, or the organ's kind."),
                _clock("earliest_h", "When the delivery window opens. Blank for always.", blank=True),
                _limit("latest_h", "When the delivery window closes. Blank for never.", blank=True),
                Field(
                    "early_cost_per_h",
                    "number",
                    "The penalty for delivering before `earliest_h`. Blank forbids it.",
                    "money per hour",
                    maximum=_MOST_MONEY,
                    blank=True,
                ),
                Field(
                    "late_cost_per_h",
                    "number",
                    "The penalty for delivering after `latest_h`. Blank forbids it.",
                    "money per hour",
                    maximum=_MOST_MONEY,
                    blank=True,
                ),
                _limit(
                    "max_transit_h",
                    "The cold-ischaemia limit, from the start of pickup to that of delivery. Blank for none.",
                    blank=True,
                ),
                _clock("pickup_h", "How long the pickup takes."),
                _clock("dropoff_h", "How long the delivery takes."),
                Field("volume", "number", "The room it takes, in the units of `capacity`."),
                _clock("ready_h", "The earliest start of its pickup.", optional=True),
                _limit("pickup_by_h", "The latest start of its pickup.", optional=True),
            ),
            key=("order",),
        ),
        Table(
            "fleet",
            "The ambulances. Each makes at most one tour.",
            (
                Field("ambulance", "name", "The ambulance's name.", defines="ambulance"),
                Field("carries_patients", "flag", "Whether it may carry a patient."),
                Field("capacity", "number", "The most volume aboard after a stop."),
                Field("fixed_cost", "number", "The cost of using it at all.", "money", maximum=_MOST_MONEY),
                Field(
                    "cost_per_min",
                    "number",
                    "The cost of driving. Waiting is free.",
                    "money per minute",
                    maximum=_MOST_MONEY,
                ),
                _limit("back_by_h", "When it must be back at the depot.", optional=True),
                _limit("max_shift_h", "The longest it may be away from the depot.", optional=True),
            ),
            key=("ambulance",),
            may_be_empty=True,
        ),
        Table(
            "traffic",
            "Bands of the day. A leg is slowed by the band in which it starts, and none starts outside them.",
            (
                _clock("from_h", "The band's first moment."),
                _limit("to_h", "Its end, which is not part of it."),
                Field("delay", "number", "Extra driving time as a share: 0.5 makes 20 minutes 30."),
            ),
            key=("from_h",),
        ),
    ),
    # A plan's numbers are read loosely, so that the verifier can name the rule that they break.
    plan=(
        Table(
            "routes",
            "Each ambulance's stops, in order. A first row at the depot gives the time of setting out.",
            (
                _AMBULANCE,
                Field("stop", "number", "The stop's place in the order of driving.", minimum=None),
                Field("place", "name", "A hospital, or the depot.", refers=("place",)),
                Field(
                    "start_h",
                    "clock_h",
                    "When the stop starts. Blanks are filled with the cheapest times that keep the rules.",
                    "hours",
                    optional=True,
                    minimum=None,
                ),
                Field(
                    "for_order",
                    "name",
                    "With `revisits`, the order that is picked up or delivered. Blank where the route leaves no doubt.",
                    refers=("order",),
                    optional=True,
                ),
            ),
            key=("ambulance", "stop"),
            may_be_empty=True,
            drawn_as="tours",
            saved_with=(
                ("tours", "ambulance route leave_h back_h drive_min fixed_cost driving_cost"),
                (
                    "stops",
                    "ambulance stop place arrive_h start_h leave_h delivers picks_up load drive_min delay",
                ),
            ),
        ),
        Table(
            "assignments",
            "The ambulance that carries each order. Other tables follow from these two, and are not read.",
            (Field("order", "name", "An order from `orders`.", refers=("order",)), _AMBULANCE),
            may_be_empty=True,
            saved_with=(
                (
                    "deliveries",
                    "order cargo ambulance picked_up_h delivered_h transit_h max_transit_h early_h late_h "
                    "early_cost late_cost",
                ),
            ),
        ),
    ),
    always_hashed="fixed_cost_factor service_factor delay_factor orders.ready_h orders.pickup_by_h "
    "fleet.back_by_h fleet.max_shift_h",
)
