"""One Display class for each picture. Matplotlib loads only when something is drawn."""
