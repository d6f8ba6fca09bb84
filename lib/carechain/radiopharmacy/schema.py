"""The input and plan tables of radiopharmacy."""

from dataclasses import replace
from functools import partial

from carechain.io.schema import Field, Lack, Schema, Table
from carechain.radiopharmacy.booking.lists import claim_patients, read_outages, read_patients

WEEK = 7 * 24 * 60
_CLOCK = "minutes from midnight"

_HOSPITAL = Field("hospital", "name", "A hospital from `hospitals`.", refers=("hospital",))
_PATIENT = Field("patient", "name", "One of that hospital's patients.", refers=("patient",))
_CYCLOTRON = Field("cyclotron", "whole", "The cyclotron, counted from 1.", minimum=None)
_RUN = Field("run", "whole", "The cyclotron's run, counted from 1 in order of time.", minimum=None)
_BATCH = Field("batch", "whole", "The run's batch, counted from 1 in order of release.", minimum=None)
_WHICH_BATCH = (_CYCLOTRON, _RUN, _BATCH)
_signed = partial(Field, minimum=None)


def _minutes(name: str, meaning: str, above: float | None = None) -> Field:
    return Field(name, "number", meaning, "minutes", above=above, maximum=WEEK)


def _booked(name: str, meaning: str, *aliases: str) -> Field:
    return Field(
        name, "clock_min", meaning, _CLOCK, optional=True, maximum=WEEK, aliases=aliases, lenient=True
    )


def _factor(name: str, column: str) -> Field:
    meaning = f"Multiplies every hospital's `{column}`, for what-ifs."
    return Field(name, "number", meaning, optional=True, default=1.0, maximum=1e6)


SCHEMA = Schema(
    study="radiopharmacy",
    mapped=("depot", "hospital"),
    parameters=(
        Field("price", "number", "What a dose sells for.", "money per dose"),
        Field("material_cost", "number", "The raw material in a dose.", "money per dose"),
        Field("bombardment_cost_per_min", "number", "The cost of running the beam.", "money per minute"),
        Field("setup_cost", "number", "The cost of starting a run.", "money per run"),
        _minutes("setup_min", "The time to set up a run."),
        Field(
            "cyclotrons",
            "whole",
            "Cyclotrons that work side by side, alike but for their `outages`.",
            "cyclotrons",
        ),
        Field("runs_per_cyclotron", "whole", "The most runs that a cyclotron makes in the day.", "runs"),
        Field("batches_per_run", "whole", "The most batches that one run releases.", "batches", minimum=1),
        Field("run_capacity", "whole", "The most that one run yields, over all its batches.", "doses"),
        Field(
            "dose_rule",
            "choice",
            "Whether a batch has exactly the bombardment that each of its patients needs, or may have more.",
            optional=True,
            default="equal",
            choices=("equal", "at_least"),
        ),
        Field(
            "idle_in_run",
            "flag",
            "Whether a batch may wait in the cyclotron with the beam off, without ageing.",
            optional=True,
            default=True,
        ),
        _factor("travel_cost_factor", "travel_cost"),
        _factor("travel_time_factor", "travel_min"),
        _factor("injection_time_factor", "injection_min"),
        Field(
            "appointment_slack_min",
            "number",
            "How long before or after a patient's `appointment` the injection may start.",
            "minutes",
            optional=True,
            default=0,
            maximum=WEEK,
        ),
    ),
    lacks=(
        Lack(
            "patients",
            r"appointment|\b(appt|booked|booking|slot|scheduled|earliest|latest|not before)\b"
            r"|(injection|scan) (time|at)",
            "seems to give booked times, but is not read, so the plan could inject a patient who is not there. Give "
            "the start of each injection in one column called appointment, or in earliest_min and latest_min",
        ),
        Lack(
            "",
            r"outage|downtime|cyclotron.*\b(down|available|unavailable|maintenance|failed)\b",
            "says when a cyclotron is out of use, but is not read, so the plan could have doses that cannot be made. "
            "Give those times in a table called outages, with the columns cyclotron, from_min and to_min",
        ),
    ),
    advice=(
        (r"priority|urgen|\bmust\b", "A patient who must be served needs yes in the column required."),
        (r"^(time|start|start time)$", "If an injection starts then, call the column appointment."),
    ),
    tables=(
        Table(
            "hospitals",
            "The hospitals that order. Each gets at most one delivery.",
            (
                Field("hospital", "name", "The hospital's name.", defines="hospital"),
                Field(
                    "travel_min",
                    "number",
                    "The journey from the cyclotrons. With `places`, a blank is estimated.",
                    "minutes",
                    maximum=WEEK,
                    from_depot=True,
                ),
                Field("travel_cost", "number", "The cost of the delivery.", "money per trip"),
                Field("opens_min", "clock_min", "The earliest delivery.", _CLOCK, maximum=WEEK),
                Field("closes_min", "clock_min", "The latest start of an injection.", _CLOCK),
                _minutes("injection_min", "From one injection to the next."),
            ),
            key=("hospital",),
        ),
        Table(
            "patients",
            "The orders. A hospital injects its patients in the order of these rows, or of their appointments.",
            (
                replace(_HOSPITAL, aliases=("clinic", "site")),
                Field(
                    "patient",
                    "name",
                    "The patient's name or number at that hospital.",
                    defines="patient",
                    aliases=("name", "patient name", "patient id"),
                ),
                Field(
                    "doses",
                    "whole",
                    "The order, of which any part may be filled. A list of booked times without it means 1 each.",
                    "doses",
                    maximum=1e6,
                ),
                _booked(
                    "appointment",
                    "When the injection is booked to start, give or take `appointment_slack_min`.",
                    *("appointment time", "appt", "appt time", "injection time", "booked", "booked time"),
                    *("slot", "scheduled", "scheduled time"),
                ),
                _booked("earliest_min", "The earliest start of the injection.", "earliest", "not before"),
                _booked("latest_min", "The latest start of the injection.", "latest", "not after"),
                Field(
                    "required",
                    "flag",
                    "The patient gets every dose, or the day has no plan.",
                    optional=True,
                    default=False,
                    lenient=True,
                ),
            ),
            key=("hospital", "patient"),
            claim=claim_patients,
            read=read_patients,
        ),
        Table(
            "bombardment",
            "The minutes of bombardment needed for a lag from release to injection: slope x lag + intercept. "
            "Each row is a straight piece that starts where the row above ends, the first at 0.",
            (
                _minutes("lag_to_min", "Where the piece ends. The last is the longest lag allowed.", above=0),
                _signed("slope", "number", "Bombardment per minute of lag.", "minutes per minute"),
                _signed("intercept", "number", "The piece's line at a lag of 0.", "minutes"),
            ),
        ),
        Table(
            "outages",
            "When a cyclotron is out of use. None of its runs overlaps that, from its setup to its last release.",
            (
                replace(_CYCLOTRON, minimum=1),
                Field(
                    "from_min", "clock_min", "When it stops.", _CLOCK, maximum=WEEK, aliases=("from", "start")
                ),
                Field(
                    "to_min",
                    "clock_min",
                    "When it works again. Blank for the rest of the day.",
                    _CLOCK,
                    blank=True,
                    aliases=("to", "until", "end"),
                ),
            ),
            optional=True,
            lenient=True,
            read=read_outages,
        ),
    ),
    # A plan's numbers are read loosely, so that the verifier can name the rule that they break.
    plan=(
        Table(
            "runs",
            "The runs that are made.",
            (_CYCLOTRON, _RUN, Field("start_min", "clock_min", "The setup's start.", _CLOCK, minimum=None)),
            key=("cyclotron", "run"),
            may_be_empty=True,
        ),
        Table(
            "batches",
            "The batches that each run releases.",
            (
                *_WHICH_BATCH,
                _signed("bombardment_min", "number", "Added since the run's last batch.", "minutes"),
                Field("release_min", "clock_min", "When it leaves the cyclotron.", _CLOCK, minimum=None),
            ),
            key=("cyclotron", "run", "batch"),
            may_be_empty=True,
        ),
        Table(
            "deliveries",
            "The one delivery to each hospital that is served.",
            (_HOSPITAL, Field("delivery_min", "clock_min", "When it arrives.", _CLOCK, minimum=None)),
            may_be_empty=True,
            drawn_as="trips",
        ),
        Table(
            "injections",
            "The patients who are served.",
            (_HOSPITAL, _PATIENT, Field("start_min", "clock_min", "When it starts.", _CLOCK, minimum=None)),
            key=("hospital", "patient"),
            may_be_empty=True,
        ),
        Table(
            "doses",
            "What each patient gets from each batch. Other tables follow from these five, and are not read.",
            (
                _HOSPITAL,
                _PATIENT,
                *_WHICH_BATCH,
                _signed("doses", "number", "Doses from this batch.", "doses"),
            ),
            key=("hospital", "patient", "cyclotron", "run", "batch"),
            may_be_empty=True,
            saved_with=(
                ("lags", "hospital patient cyclotron run batch lag_min needed_min received_min"),
                ("service", "hospital patient ordered doses start_min"),
            ),
        ),
    ),
    always_hashed="dose_rule idle_in_run travel_cost_factor travel_time_factor injection_time_factor",
)
