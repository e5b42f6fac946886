"""What every `Comparison` must allow, with or without `by`."""

import io

import pandas as pd
import pytest

import copulatest as ct

DISPLAYS_OF_A_LIST = [
    ct.VolcanoDisplay,
    ct.ProfileDisplay,
    ct.StepUpDisplay,
    ct.LevelDisplay,
    ct.CopulaFitDisplay,
    ct.TrueDiscoveriesDisplay,
]


def assert_survives_files(table, folder, **csv_options):
    """Write a table as CSV, Parquet and h5ad, and read each back."""
    anndata = pytest.importorskip("anndata")
    anndata.AnnData(uns={"found": table}).write_h5ad(folder / "found.h5ad")
    for stored in (
        pd.read_csv(io.StringIO(table.to_csv(index=False)), **csv_options),
        pd.read_parquet(io.BytesIO(table.to_parquet())),
        anndata.read_h5ad(folder / "found.h5ad").uns["found"],
    ):
        pd.testing.assert_frame_equal(stored, table, check_index_type=False, check_dtype=False)
