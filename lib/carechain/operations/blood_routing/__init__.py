"""How blood routing looks ahead, decides each period and replays the true demand."""

from carechain.operations.blood_routing.policies import Routing

OPERATIONS = Routing
