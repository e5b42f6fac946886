"""What serves all parts: checks of arguments, warnings, workers, memory and stored formats."""
