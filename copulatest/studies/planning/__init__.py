"""From the arguments of a call to one frozen plan: which test, margins and null rows, and why."""
