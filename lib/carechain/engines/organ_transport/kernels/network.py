"""A day as the kernels read it."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple


class Order(NamedTuple):
    """Its delivery is free within `earliest` to `latest`, and allowed within `opens` to `closes`.

    It `expires` whenever it is picked up. An ambulance that has not its `tag` costs `elsewhere` more, which may be
    infinite. It may be left at a finite `forfeit`, and is then that one of the day's `forfeits` that `left_as` says.
    A tour that has no other order delivers it by `alone_by`, which the bounds ignore.
    """

    origin: int
    destination: int
    patient: bool
    volume: float
    pickup: float
    dropoff: float
    limit: float
    ready: float
    pickup_by: float
    opens: float
    closes: float
    earliest: float
    latest: float
    early_rate: float
    late_rate: float
    expires: float = inf
    is_ageing: bool = False
    tag: int = 0
    elsewhere: float = 0.0
    forfeit: float = inf
    left_as: int = -1
    alone_by: float = inf


class Band(NamedTuple):
    """A departure before `end`, and in no earlier band, is in this one.

    `lightest` is the least factor from here on. `fall` is when traffic next gets lighter.
    """

    start: float
    end: float
    factor: float
    lightest: float
    fall: float


class Ambulance(NamedTuple):
    """A kind of ambulance. `rate` is per hour driven. It sets out from the place `start`, once it is `free`."""

    carries_patients: bool
    capacity: float
    fixed: float
    rate: float
    back_by: float
    shift: float
    start: int
    free: float
    tag: int


class Network(NamedTuple):
    """`handled[place]` has the orders that start or end there. No leg starts after `last_departure`."""

    hours: Sequence[Sequence[float]]
    shortest: Sequence[Sequence[float]]
    orders: Sequence[Order]
    kinds: Sequence[Ambulance]
    bands: Sequence[Band]
    handled: Sequence[Sequence[int]]
    """Each row ends with -1."""
    last_departure: float


def surcharge(net: Network, kind: int, number: int) -> float:
    """What an order costs for riding this kind of ambulance, and not its own. Infinite if it may not."""
    order = net.orders[number]
    return 0.0 if order.tag == net.kinds[kind].tag else order.elsewhere


def band_at(bands: Sequence[Band], leave: float, band: int) -> int:
    """The band of a departure that is known to be in `band` or later."""
    while leave >= bands[band].end:
        band += 1
    return band
