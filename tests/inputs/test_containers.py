import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import copulatest as ct

anndata = pytest.importorskip("anndata")

rng = np.random.default_rng(0)
y = np.arange(30) % 2
X = rng.poisson(1 + 4 * np.outer(y, np.arange(12) < 3)).astype(np.float32)
GENES, CELLS = [f"gene {j}" for j in range(12)], [f"cell {i}" for i in range(30)]
OPTIONS = {"n_permutations": 100, "random_state": 0}


def annotated(values=X):
    obs = pd.DataFrame({"kind": pd.Categorical.from_codes(y, ["a", "b"])}, CELLS)
    return anndata.AnnData(values, obs, pd.DataFrame(index=GENES))


@pytest.mark.parametrize("form", ["memory", "view", "backed"])
@pytest.mark.parametrize("convert", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_gives_what_its_matrix_gives(convert, form, tmp_path):
    data = annotated(convert(X))
    if form == "view":
        data = data[:, GENES]
    elif form == "backed":
        data.write_h5ad(tmp_path / "data.h5ad")
        data = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    frame = pd.DataFrame(X, columns=GENES)
    result, expected = (ct.permutation_pvalues(each, y, **OPTIONS) for each in (data, frame))
    assert_array_equal(result.null, expected.null)
    assert list(result.effect.index) == GENES
    for kind in (ct.SelectCopulaFdr, ct.SelectCopulaFdx):
        selector = kind(**OPTIONS)
        chosen = selector.fit_transform(data, data.obs["kind"])
        assert list(selector.get_feature_names_out()) == GENES[:3]
        assert_array_equal(sparse.csr_array(chosen).toarray(), X[:, :3])


def test_anndata_is_checked_by_its_names():
    data = annotated()
    with pytest.warns(ct.CopulaTestWarning, match="indexes of X and y differ"):
        selector = ct.SelectCopulaFdr(**OPTIONS).fit(data, data.obs["kind"][::-1])
    with pytest.raises(ValueError, match="same order"):
        selector.transform(data[:, ::-1])
    with pytest.raises(ValueError, match="no X"):
        selector.fit(annotated(None), y)


def test_the_summary_survives_an_h5ad_file(tmp_path):
    data = annotated()
    selector = ct.SelectCopulaFdr(**OPTIONS).fit(data, y)
    data.varm["fdr"], data.uns["found"] = selector.summary(), selector.discoveries()
    data.write_h5ad(tmp_path / "data.h5ad")
    stored = anndata.read_h5ad(tmp_path / "data.h5ad")
    pd.testing.assert_frame_equal(stored.varm["fdr"], selector.summary(), check_index_type=False)
    assert_array_equal(stored.uns["found"].index, selector.discoveries().index)


def test_multiindex_columns_come_back():
    columns = pd.MultiIndex.from_product([["Cz", "Fz"], range(6)], names=["channel", "time"])
    frame = pd.DataFrame(X, columns=columns)
    result = ct.permutation_pvalues(frame, y, **OPTIONS)
    test = ct.AdaptiveLSU().fit(result)
    for index in (
        result.observed.index,
        result.null.columns,
        test.summary(result).index,
        test.predict(result).index,
        ct.SelectCopulaFdx(**OPTIONS).fit(frame, y).summary().index,
    ):
        pd.testing.assert_index_equal(index, columns)
    assert test.predict(result.observed[::-1]).unstack("time").loc["Cz", :2].all()
