"""Time, memory and gap of each study's methods. Run `python -m benchmarks --help`."""
