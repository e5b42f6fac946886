"""From null rows to a calibrated rule: the passes, the guard, and the frozen result."""
