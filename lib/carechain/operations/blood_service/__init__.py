"""How the blood service looks ahead, decides each day and replays the true demand."""

from carechain.operations.blood_service.policies import Service

OPERATIONS = Service
