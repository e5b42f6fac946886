"""What users hand in, checked: containers, labels, the design, and p-values."""
