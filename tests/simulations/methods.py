"""The selector's settings for each method of the studies."""

METHODS = {
    "BH": None,
    "default": {},
    "permutation": {"margins": "permutation"},
    "recommended": {"margins": "auto", "rule": "storey", "weights": "auto"},
    "exceedance": {},
}
