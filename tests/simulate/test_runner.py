import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lcgl import DataError, LcglWarning, simulate
from lcgl.simulate import Estimate, Sample
from lcgl.simulate.replicate import true_imbalance
from tests.simulate.toys import data_and_seed, noisy, regression

TABLE = pd.DataFrame({"x": [1.0, 2, 4, 8], "t": [1, 1, 0, 0], "y": [0.0, 1, 2, 3]})


def fixed(random_seed):
    return Sample(TABLE, TABLE, 3.0)


def truth(sample, random_seed):
    return Estimate(sample.effect)


def run(designs, methods, **options):
    return simulate.run(designs, methods, progressbar=False, **options)


def test_figures_and_their_errors_match_the_closed_forms():
    count = 1000
    methods = {"noisy": noisy, "complete data": truth}
    row = run({"fixed": fixed}, methods, replicates=count).summary().loc["fixed", "noisy"]
    coverage = stats.norm.cdf(2, 0.5, 2) - stats.norm.cdf(-2, 0.5, 2)
    rmse = np.sqrt(4.25)
    expected = {
        "bias": (0.5, 2),
        "rmse": (rmse, np.sqrt(2 * 16 + 4 * 0.25 * 4) / (2 * rmse)),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage))),
    }
    for name, (value, spread) in expected.items():
        mcse = spread / np.sqrt(count)
        assert row[name] == pytest.approx(value, abs=4 * mcse)
        assert row[f"{name}_mcse"] == pytest.approx(mcse, rel=0.25)
    assert row["distance"] == pytest.approx(row["rmse"])
    assert row["width"] == pytest.approx(4)


def test_the_error_of_a_ratio_is_that_of_the_paired_bootstrap():
    methods = {"complete data": simulate.complete_data(regression), "cases": regression}
    methods["shaken"] = lambda s, seed: Estimate(
        regression(s, 0).estimate + noisy(s, seed).estimate / 30
    )
    simulation = run("treated_by_x1", methods, replicates=80)
    estimates = simulation.records.pivot(index="replicate", columns="method", values="estimate")
    squares = (
        estimates[["shaken", "cases"]].sub(estimates["complete data"], axis=0) ** 2
    ).to_numpy()
    means = squares[np.random.default_rng(0).integers(80, size=(4000, 80))].mean(axis=1)
    row = simulation.ratios("cases").loc["treated_by_x1", "shaken"]
    assert row["ratio"] == pytest.approx(np.sqrt(squares[:, 0].mean() / squares[:, 1].mean()))
    assert row["ratio_mcse"] == pytest.approx(np.sqrt(means[:, 0] / means[:, 1]).std(), rel=0.15)


def test_true_balance_uses_the_deleted_values():
    complete = pd.DataFrame({"x": [1.0, 3, 4, 8], "v": list("abaa"), "t": [1, 1, 0, 0], "y": 0.0})
    sample = Sample(complete.assign(x=[1, 3, np.nan, 8]), complete)
    weights = pd.Series({0: 1.0, 1: 1.0, 2: 3.0, 3: 1.0})
    assert true_imbalance(sample, weights) == pytest.approx((3 / np.sqrt(2) + 1 + 1) / 3)
    assert true_imbalance(sample, weights[:3]) == pytest.approx((2 / np.sqrt(2) + 1 + 1) / 3)


def test_a_result_does_not_depend_on_what_else_runs():
    alone = run("cubic", {"a": data_and_seed}, replicates=3).records
    among = run(["linear", "cubic"], {"b": data_and_seed, "a": data_and_seed}, replicates=5).records
    same = among.query("design == 'cubic' and method == 'a' and replicate < 3")
    pd.testing.assert_frame_equal(same.reset_index(drop=True), alone)
    assert among["estimate"].is_unique
    other_seed = run("cubic", {"a": data_and_seed}, replicates=3, random_seed=1).records
    assert not np.isin(other_seed["estimate"], alone["estimate"]).any()


def test_an_interrupted_run_resumes_and_grows(tmp_path):
    calls = []

    def counted(sample, random_seed):
        calls.append(random_seed)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return data_and_seed(sample, random_seed)

    with pytest.raises(KeyboardInterrupt):
        run("cubic", {"../a": counted}, replicates=5, folder=tmp_path / "kept")
    assert len(simulate.read(tmp_path / "kept").records) == 3
    run("cubic", {"../a": counted}, replicates=7, folder=tmp_path / "kept")
    run("cubic", {"b": noisy}, replicates=7, folder=tmp_path / "kept")
    assert len(calls) == 4 + 4
    at_once = run("cubic", {"../a": data_and_seed, "b": noisy}, replicates=7).records
    pd.testing.assert_frame_equal(
        simulate.read(tmp_path / "kept").records, at_once, check_exact=True
    )
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["cubic"]


def test_a_damaged_record_is_run_again(tmp_path):
    first = run("cubic", {"a": noisy}, replicates=2, folder=tmp_path).records
    (tmp_path / "cubic" / "a" / "000001.json").write_text('{"des')
    with pytest.warns(LcglWarning, match="damaged"):
        again = run("cubic", {"a": noisy}, replicates=2, folder=tmp_path).records
    pd.testing.assert_frame_equal(again, first)


def test_a_folder_refuses_other_data_under_the_same_name(tmp_path):
    run("cubic", {"a": noisy}, replicates=1, folder=tmp_path)
    for designs, seed in [("cubic", 1), ({"cubic": simulate.linear}, 0)]:
        with pytest.raises(DataError, match="new folder"):
            run(designs, {"a": noisy}, replicates=1, folder=tmp_path, random_seed=seed)


def test_failures_are_counted_shown_and_tried_again(tmp_path):
    def fragile(sample, random_seed):
        if random_seed % 3 == 0:
            raise np.linalg.LinAlgError("singular")
        return Estimate(np.nan if random_seed % 3 == 1 else 4.0)

    with pytest.warns(LcglWarning, match="of 30 runs failed"):
        simulation = run({"fixed": fixed}, {"a": fragile}, replicates=30, folder=tmp_path)
    row = simulation.summary().loc["fixed", "a"]
    assert (row["replicates"], row["bias"]) == (30, 1)
    assert 0 < row["failed"] == simulation.records["estimate"].isna().sum() < 30
    assert set(simulation.failures["error"]) == {
        "LinAlgError: singular",
        "ValueError: the estimate is nan",
    }
    assert "runs failed" in repr(simulate.read(tmp_path))
    assert run({"fixed": fixed}, {"a": truth}, replicates=30, folder=tmp_path).failures.empty


@pytest.mark.parametrize(
    ("designs", "methods", "message"),
    [
        ("cubik", {"a": noisy}, "Did you mean 'cubic'"),
        (simulate.cubic, {"a": noisy}, "a name"),
        ("cubic", [noisy], "dict from names"),
        ("cubic", {}, "at least one"),
        ("cubic", {"a": noisy, "A": noisy}, "case"),
        ({"sparse": simulate.sparse_graph}, {"a": noisy}, "must return a Sample"),
    ],
)
def test_mistakes_are_named(designs, methods, message):
    with pytest.raises(DataError, match=message):
        run(designs, methods)
