"""The frame that `summary` returned in release 0.1.0. It stays so that stored ones open."""

import pandas as pd


class Table(pd.DataFrame):
    """A frame whose feature names a notebook does not typeset as formulas."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.html.use_mathjax", False):
            return pd.DataFrame(self)._repr_html_()
