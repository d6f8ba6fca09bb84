"""The input and plan tables of organ transport."""

from typing import Any

from carechain.io.schema import Field, Kind, Lack, Schema, Table

_MOST_MONEY = 1e30  # a weak currency passes the usual limit on a number
_MOST_FORFEIT = 1e15  # beside ordinary costs, far more makes the solvers fail
LATEST_HOUR = 24 * 14
"""A limit past this, such as 999999999, is no limit."""
CLOSING_TIMES = {"orders": ["latest_h", "pickup_by_h"], "fleet": ["back_by_h"], "traffic": ["to_h"]}


def _clock(name: str, meaning: str, **settings: Any) -> Field:
    return Field(name, "clock_h", meaning, "hours", maximum=LATEST_HOUR, **settings)


def _limit(name: str, meaning: str, **settings: Any) -> Field:
    return Field(name, "clock_h", meaning, "hours", **settings)


def _factor(name: str, meaning: str) -> Field:
    return Field(name, "number", meaning, optional=True, default=1.0, maximum=1e6)


def _mid_day(name: str, kind: Kind, meaning: str, unit: str = "", **settings: Any) -> Field:
    return Field(name, kind, meaning, unit, optional=True, lenient=True, **settings)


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
            "seems to say when an organ's clock started. Call it clamp_h, or max_transit_h would count from the "
            "pickup, and the organ could arrive too late",
        ),
        Lack(
            "fleet",
            r"location|position|whereabouts|\b(available|free|busy|away|ready|start\w*)\b",
            "seems to say where or from when an ambulance is free. Call the place start_place and the time "
            "available_h, or the plan could send one that is away",
        ),
    ),
    advice=(
        (r"\b(assigned|allocated|crew|vehicle)\b", "As `ambulance`, it would tie each order to that one."),
        (r"\b(on ?board|loaded)\b", "As `aboard`, it would say which ambulance has each order already."),
        (r"^(at|place|base|station)$", "As `start_place`, it would say where each ambulance sets out."),
        (r"\b(cold|since)\b", "As `clamp_h`, it would say when each organ's limit began to run."),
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
                _limit("max_shift_h", "The longest its tour may last.", optional=True),
                _mid_day(
                    "start_place", "name", "Where its tour starts, if not at the depot.", refers=("place",)
                ),
                _mid_day(
                    "available_h",
                    "clock_h",
                    "The earliest that it may set out.",
                    "hours",
                    maximum=LATEST_HOUR,
                ),
                _mid_day(
                    "must_return",
                    "flag",
                    "Whether, given no order, it drives from `start_place` to the depot at once, and is paid for.",
                    default=False,
                ),
            ),
            key=("ambulance",),
            may_be_empty=True,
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
                    "The cold-ischaemia limit, from `clamp_h` or else the start of pickup, to the start of "
                    "delivery. Blank for none.",
                    blank=True,
                ),
                _clock("pickup_h", "How long the pickup takes."),
                _clock("dropoff_h", "How long the delivery takes."),
                Field("volume", "number", "The room it takes, in the units of `capacity`."),
                _clock("ready_h", "The earliest start of its pickup.", optional=True),
                _limit("pickup_by_h", "The latest start of its pickup.", optional=True),
                _mid_day(
                    "clamp_h",
                    "clock_h",
                    "When its `max_transit_h` began to run. It cannot leave before. 23:00 yesterday is -1.",
                    "hours",
                    minimum=-LATEST_HOUR,
                    maximum=LATEST_HOUR,
                ),
                _mid_day(
                    "aboard",
                    "name",
                    "The ambulance that has it already, so that there is no pickup.",
                    refers=("ambulance",),
                ),
                _mid_day("ambulance", "name", "The only ambulance that may carry it.", refers=("ambulance",)),
                _mid_day(
                    "unserved_cost",
                    "number",
                    "The cost of leaving it. Blank forbids that, and so does `aboard`.",
                    "money",
                    maximum=_MOST_FORFEIT,
                ),
            ),
            key=("order",),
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
            "Each ambulance's stops, in order. A first row at the depot, or a stop 0 at its `start_place`, gives "
            "the time of setting out.",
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
            sets_out=("fleet", "start_place"),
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
            "The ambulance of each order that is served. Other tables follow from these two, and are not read.",
            (Field("order", "name", "An order from `orders`.", refers=("order",)), _AMBULANCE),
            may_be_empty=True,
            saved_with=(
                (
                    "deliveries",
                    "order cargo ambulance picked_up_h delivered_h transit_h max_transit_h early_h late_h "
                    "early_cost late_cost",
                ),
                ("unserved", ""),
            ),
        ),
    ),
    always_hashed="fixed_cost_factor service_factor delay_factor orders.ready_h orders.pickup_by_h "
    "fleet.back_by_h fleet.max_shift_h",
)
