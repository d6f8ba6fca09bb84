"""A small case of each study, with other sizes than its paper's."""

from carechain import (
    blood_network,
    blood_routing,
    blood_service,
    hospital_pharmacy,
    organ_transport,
    radiopharmacy,
)

SMALL = {
    "radiopharmacy": lambda: radiopharmacy.generate(1, hospitals=3, patients=4, runs_per_cyclotron=1),
    "blood-routing": lambda: blood_routing.generate(1, sites=4, days=2),
    "blood-network": lambda: blood_network.generate(1, donors=3, sites=2, centres=3, hospitals=4, periods=1),
    "organ-transport": lambda: organ_transport.generate(1, hospitals=5, orders=3, ambulances=2),
    "hospital-pharmacy": lambda: hospital_pharmacy.generate(1, drugs=2, suppliers=2, wards=2, weeks=7),
    "blood-service": lambda: blood_service.generate(1, sites=2, products=4, days=2),
}


# SCIP takes seconds over the papers' forms of the usual small cases.
TINY = SMALL | {
    "organ-transport": lambda: organ_transport.generate(1, hospitals=3, orders=2, ambulances=2),
    "hospital-pharmacy": lambda: hospital_pharmacy.generate(1, drugs=2, suppliers=2, wards=1, weeks=5),
}
