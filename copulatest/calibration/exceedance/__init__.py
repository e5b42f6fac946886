"""Critical values of the step-down rule, and their frozen result."""
