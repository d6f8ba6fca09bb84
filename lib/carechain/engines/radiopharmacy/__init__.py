"""The `fast` method of radiopharmacy: one search for a plan, and a ladder of relaxations that proves it.

Where the paper picks a piece of the curve for each batch and patient, the proof picks one band of bombardment
for each batch, in the multiple-choice form of Vielma, Ahmed and Nemhauser (2010), and reads from the inverted
curve which lags it suits. `assignment` is exact. `counting` drops the clock. `positional` drops a run's
capacity, and at first lets a lag fall between a band's intervals. Each only adds plans, so each rung's bound is
valid. A large day starts from a plan found by parallel tempering (Hukushima and Nemoto, 1996) over the batches'
times, which goes on beside the proof. A booked day has `bookings` for its exact model, and `timetable` for its bound.
"""
