"""How the hospital pharmacy looks ahead, decides each period and replays the true demand."""

from carechain.operations.hospital_pharmacy.policies import Pharmacy

OPERATIONS = Pharmacy
