"""What a fit reports, predicts and keeps."""

import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats

import lcgl
from tests.ssvs.tables import KINDS, QUIET, declare, mixed_table, respond

TRUE = ["age", "sex", "region"]


@pytest.fixture(scope="module")
def table():
    table = mixed_table("binary", 300, missing=0.15)
    return table.set_axis([f"id{row}" for row in range(300)])


@pytest.fixture(scope="module")
def fit(table):
    return declare(table).fit(150, 30, 2, thin=4, random_seed=1, **QUIET)


def test_the_true_predictors_are_found(fit):
    assert fit.median_model == TRUE
    assert fit.top_models(1).loc[1, "predictors"] == tuple(TRUE)
    assert fit.top_models(100)["probability"].sum() == pytest.approx(1)
    assert 0 < fit.inclusion_mcse["weight"] < 0.05
    assert fit.diagnose().ok


def test_the_graph_is_found(fit):
    found = {(edge.parent, edge.child) for edge in fit.edges(min_probability=0.9).itertuples()}
    assert found >= {("age", "sex"), ("age", "weight"), ("grade", "weight")}
    assert fit.graph.loc["weight", "age"] == fit.graph.loc["age", "weight"] > 0.9
    assert fit.graph["region"].max() < 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_coefficients_are_in_the_users_units(kind):
    """With every predictor in and no gaps, the posterior is close to statsmodels' fit."""
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    table = mixed_table(kind, 500, missing=0)
    ssvs = declare(table, always=list(table)[:-1], slab_scale=10, order=["weight", "region"])
    ours = ssvs.fit(300, 30, 1, thin=1, random_seed=1, **QUIET).coefficients
    dummies = pd.get_dummies(table[["sex", "region"]], drop_first=True)
    design = np.column_stack([table["age"], dummies, table["grade"], table["weight"]]).astype(float)
    if kind == "ordinal":
        centre, spread = design.mean(axis=0), design.std(axis=0)
        model = OrderedModel(table["y"], (design - centre) / spread)
        found = np.asarray(model.fit(method="bfgs", disp=False).params)
        slopes = found[:6] / spread
        expected = [*model.transform_threshold_params(found)[1:-1] + slopes @ centre, *slopes]
    else:
        family = sm.OLS if kind == "continuous" else sm.Probit
        expected = family(table["y"], sm.add_constant(design)).fit(disp=False).params
    assert (np.abs(ours["mean"] - np.asarray(expected)) < 0.5 * ours["sd"]).all()


def test_imputations_keep_the_users_table(fit, table):
    first, second = fit.imputations(2)
    assert first.notna().all().all()
    assert first.dtypes.equals(table.dtypes)
    pd.testing.assert_frame_equal(first.mask(table.isna()), table)
    pd.testing.assert_frame_equal(fit.imputations(2)[1], second)
    assert not first.equals(second)


def test_imputations_are_calibrated(fit, table):
    truth, gaps = mixed_table("binary", 300, missing=0)["age"].to_numpy(), table["age"].isna()
    drawn = np.array([values[gaps, 0] for values in fit.iter_completed(40)])
    scores = (truth[gaps] - drawn.mean(axis=0)) / drawn.std(axis=0, ddof=1)
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert drawn.std(axis=0).mean() < 0.85 * truth.std()


def test_a_missing_response_is_noted_kept_and_filled():
    table = mixed_table("ordinal", 80)
    table.loc[:9, "y"] = np.nan
    with pytest.warns(lcgl.LcglWarning, match="'y' is missing in 10 rows"):
        ssvs = lcgl.TwoLevelSSVS(table, "y")
    fit = ssvs.fit(10, 10, 1, random_seed=1, **QUIET)
    assert fit.imputations(1)[0]["y"].notna().all()
    assert fit.log_likelihood()["log_likelihood"]["unit"].values.tolist() == list(range(10, 80))


def test_predictions_never_read_the_response(fit, table):
    new = table.head(20)
    predicted = fit.predict(new)
    assert predicted.index.equals(new.index)
    assert predicted.equals(fit.predict(new.assign(y="anything")))
    assert predicted.equals(fit.predict(new.drop(columns="y")))
    np.testing.assert_allclose(fit.predict(new, probabilities=True)[1], predicted)


def test_an_unseen_level_is_named(fit, table):
    with pytest.raises(lcgl.DataError, match=r"'region' has 'south'"):
        fit.predict(table.head(2).assign(region="south"))


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_and_likelihood_match_quadrature(kind):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(60)
    b = 1.0 * (x + rng.standard_normal(60) > 0)
    table = pd.DataFrame({"x": 2 * x + 5, "b": b, "y": respond(kind, 0.6 * x + b - 0.5, rng)})
    table.loc[[0, 2], "x"] = table.loc[[1, 2], "b"] = np.nan
    fit = declare(table, always=["x", "b"], levels=1).fit(50, 20, 1, random_seed=1, **QUIET)
    at = {
        name: values.values.reshape(50, -1).T[:, :, None, None]
        for group in ("posterior", "predictor_model")
        for name, values in fit.idata[group].data_vars.items()
    }
    levels, predicted, densities = np.array([0, 1]), [], []
    for x, b, y in table.head(4).astype(float).itertuples(index=False):
        xs = (np.linspace(-10, 20, 301) if np.isnan(x) else np.array([x]))[:, None]
        weights = stats.norm.pdf(xs, at["predictor_intercepts"], at["predictor_variances"] ** 0.5)
        latent = at["edge_coefficients"] * (xs - table["x"].mean()) - at["predictor_thresholds"]
        weights = (weights * special.ndtr((2 * levels - 1) * latent) * (levels != 1 - b))[0]
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        linear = at["coefficients"][0] * xs + at["coefficients"][1] * levels
        if kind == "continuous":
            mean = at["intercept"][0] + linear
            density = stats.norm.pdf(y, mean, at["residual_variance"][0] ** 0.5)
        else:
            above = special.ndtr(
                linear - (at["thresholds"] if kind == "ordinal" else -at["intercept"])
            )
            mean, density = above.sum(axis=0), -np.diff(above, axis=0, prepend=1, append=0)[int(y)]
        predicted.append((weights * mean).sum() / 50)
        densities.append((weights * density).sum(axis=(1, 2)))

    copies = fit.predict(table.loc[np.repeat(range(4), 40)]).groupby(level=0)
    assert (np.abs(copies.mean() - predicted) < 4.5 * copies.sem() + 1e-9).all()
    logs = fit.log_likelihood(repeats=40)["log_likelihood"]["response"].values[0, :, :4]
    ratios = np.exp(logs) / np.transpose(densities)
    assert (np.abs(ratios.mean(axis=0) - 1) < 4.5 * stats.sem(ratios) + 1e-9).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_arviz_works_on_idata_as_it_is(fit, table):
    assert "coefficients[region[west]]" in az.summary(fit.idata, kind="stats").index
    assert "included" in az.plot_trace(fit.idata).viz["plot"]
    plt.close("all")
    assert not {"unit", "latent_cell"} & set(fit.idata["posterior"].dims)
    poor = declare(table[["weight", "y"]]).fit(100, 20, 2, thin=1, random_seed=1, **QUIET)
    fits = {"poor": poor.log_likelihood(), "full": fit.log_likelihood(repeats=3)}
    assert az.compare(fits).index[0] == "full"


def test_replicates_resemble_the_data(fit, table):
    replicated = fit.posterior_predictive(40, random_seed=1)["posterior_predictive"]["response"]
    assert np.corrcoef(replicated.mean(["chain", "draw"]), table["y"])[0, 1] > 0.4
    tables, values = np.array(list(fit._replicated(30, 1))), fit._structure.values
    z = (tables.mean(axis=(0, 1)) - np.nanmean(values, axis=0)) / tables.mean(axis=1).std(axis=0)
    assert np.abs(z).max() < 2
    assert np.corrcoef(tables[..., 0].ravel(), tables[..., -1].ravel())[0, 1] > 0.3


def test_a_loaded_fit_is_the_same_and_can_be_extended(fit, table, tmp_path):
    loaded = lcgl.load(fit.save(tmp_path / "fit.nc"))
    assert repr(loaded) == repr(fit)
    for read in (
        lambda each: each.coefficients,
        lambda each: each.graph,
        lambda each: each.imputations(1)[0],
        lambda each: each.predict(table.head(9)).to_frame(),
    ):
        pd.testing.assert_frame_equal(read(loaded), read(fit), check_exact=True)
    longer = loaded.extend(20, random_seed=1, **QUIET)
    assert (loaded.draws, longer.draws, longer.idata["predictor_model"].sizes["draw"]) == (
        150,
        170,
        170,
    )
    slopes = longer.idata["posterior"]["coefficients"].sel(term="age").values
    assert len(np.unique(slopes)) == slopes.size
    assert np.abs(slopes[:, 150:] - slopes.mean()).max() < 5 * slopes[:, :150].std()
    assert pickle.loads(pickle.dumps(longer)).inclusion.equals(longer.inclusion)


@pytest.mark.parametrize("mp_ctx", [None, "spawn"])
def test_the_seed_alone_fixes_the_result(table, mp_ctx):
    ssvs, lengths = declare(table.head(60)), {"draws": 15, "tune": 5, "chains": 2, "random_seed": 7}
    alone = ssvs.fit(**lengths, **QUIET)
    together = ssvs.fit(**lengths, cores=2, mp_ctx=mp_ctx, progressbar=False)
    for group in ("posterior", "predictor_model"):
        xr.testing.assert_equal(alone.idata[group].to_dataset(), together.idata[group].to_dataset())


def test_diagnose_objects_to_a_short_run(table):
    assert not declare(table).fit(12, 0, 2, thin=1, random_seed=1, **QUIET).diagnose().ok


def test_views_show_names_as_text(fit, table):
    assert "Median model         age, sex, region" in repr(fit)
    page = declare(table.rename(columns={"age": "<b>age"}))._repr_html_()
    assert "&lt;b&gt;age" in page
    assert "<b>age" not in page


def test_more_predictors_than_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((30, 40)))
    table = table.mask(rng.random(table.shape) < 0.05).assign(y=table[3] + rng.normal(0, 0.3, 30))
    ssvs = declare(table, beta_binomial=(1, 10), prior_edge=0.05)
    assert ssvs.fit(60, 60, 1, thin=1, random_seed=1, **QUIET).median_model == ["3"]
