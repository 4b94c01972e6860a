"""Every matching method against brute force, and against the rules that it was given."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgl

seeds = st.integers(0, 2**32 - 1)


def units(seed, treated, controls):
    rng, n = np.random.default_rng(seed), treated + controls
    columns = {"score": rng.random(n), "t": rng.permutation(np.arange(n) < treated)}
    columns |= {"x": rng.normal(size=n), "z": rng.normal(size=n), "g": np.arange(n) % 2}
    return pd.DataFrame(columns, index=[f"unit {i}" for i in rng.permutation(n)])


def pairs_of(table, **options):
    found = lcgl.match(table["score"], table["t"], covariates=table[["x", "z", "g"]], **options)
    return found.pairs.itertuples(index=False, name=None)


def distances(table, caliper=None):
    treated, controls = table["score"][table["t"]], table["score"][~table["t"]]
    apart = pd.DataFrame(
        abs(treated.values[:, None] - controls.values), treated.index, controls.index
    )
    return (
        apart if caliper is None else apart.where(apart <= caliper * table["score"].std(), np.inf)
    )


@given(
    seeds,
    st.integers(1, 25),
    st.integers(1, 40),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from([None, 0.1]),
)
def test_greedy_matching_is_the_plain_search(seed, treated, controls, ratio, replace, caliper):
    table = units(seed, treated, controls)
    apart, expected = distances(table, caliper), set()
    for seeker in [*table["score"][table["t"]].sort_values(ascending=False).index] * ratio:
        if np.isfinite(apart.loc[seeker].min()):
            nearest = apart.loc[seeker].idxmin()
            expected.add((seeker, nearest))
            apart.loc[seeker if replace else slice(None), nearest] = np.inf
    assert set(pairs_of(table, ratio=ratio, replace=replace, caliper=caliper)) == expected


@given(seeds, st.integers(1, 3), st.integers(3, 6), st.sampled_from([None, 0.5]), st.integers(1, 2))
def test_optimal_matching_is_the_best_assignment(seed, treated, controls, caliper, ratio):
    table = units(seed, treated, 6 if ratio == 2 else controls)
    caliper = caliper if ratio == 1 else None
    apart = distances(table, caliper)
    slots = np.tile(apart.to_numpy(), (ratio, 1))
    choices = (
        slots[range(len(slots)), each] for each in permutations(range(slots.shape[1]), len(slots))
    )
    fewest_unmatched, least = min((np.isinf(x).sum(), x[np.isfinite(x)].sum()) for x in choices)
    found = [
        apart.loc[pair] for pair in pairs_of(table, method="optimal", caliper=caliper, ratio=ratio)
    ]
    assert (len(found), sum(found)) == (len(slots) - fewest_unmatched, pytest.approx(least))


@given(seeds, st.integers(1, 3), st.integers(1, 4), st.booleans())
def test_full_matching_is_the_cheapest_cover(seed, treated, controls, tied):
    table = units(seed, treated, controls)
    table["score"] = table["score"].round(1 if tied else 12)
    apart = distances(table)
    covers = np.array([*product((0, 1), repeat=apart.size)]).reshape(-1, *apart.shape)
    covers = covers[covers.any(axis=1).all(axis=1) & covers.any(axis=2).all(axis=1)]
    pairs = list(pairs_of(table, method="full"))
    assert {unit for pair in pairs for unit in pair} == set(table.index)
    least = (covers * apart.to_numpy()).sum(axis=(1, 2)).min()
    assert sum(apart.loc[pair] for pair in pairs) == pytest.approx(least)


@st.composite
def options(draw):
    method = draw(st.sampled_from(["nearest", "optimal", "full"]))
    chosen = {
        "method": method,
        "caliper": draw(st.sampled_from([None, 0.3, 1.0])),
        "calipers": draw(st.sampled_from([{}, {"x": 1.5}])),
        "exact": draw(st.sampled_from([(), ("g",)])),
        "mahalanobis": draw(st.sampled_from([(), ("x", "z")])),
        "discard": draw(st.sampled_from([None, "treated", "both"])),
        "estimand": draw(st.sampled_from(["ATT", "ATC", *["ATE"] * (method == "full")])),
    }
    if method != "full":
        chosen["ratio"] = draw(st.integers(1, 3))
    if method == "nearest":
        chosen |= {
            "replace": draw(st.booleans()),
            "order": draw(st.sampled_from(["largest", "smallest"])),
        }
    return chosen


@settings(max_examples=150)
@given(seeds, options())
@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_every_method_keeps_its_rules(seed, chosen):
    table = units(seed, 20, 35)
    pairs = list(pairs_of(table, **chosen))
    treated, controls = (table.loc[list(side)] for side in zip(*pairs, strict=True))
    assert treated["t"].all() and not controls["t"].any() and len(set(pairs)) == len(pairs)
    apart = abs(treated.to_numpy(float) - controls.to_numpy(float)).max(axis=0)
    assert apart[0] <= (chosen["caliper"] or np.inf) * table["score"].std()
    assert apart[2] <= chosen["calipers"].get("x", np.inf)
    assert not (chosen["exact"] and apart[4])
    if chosen["discard"]:
        assert treated["score"].max() <= table["score"][~table["t"]].max()
    seekers, pool = (controls, treated) if chosen["estimand"] == "ATC" else (treated, controls)
    if chosen["method"] == "full":
        assert not (seekers.index.duplicated(False) & pool.index.duplicated(False)).any()
    else:
        assert seekers.index.value_counts().max() <= chosen["ratio"]
        assert chosen.get("replace") or pool.index.is_unique

    # On a line, several optimal matchings share one total distance.
    if chosen["method"] == "nearest" or chosen["mahalanobis"]:
        assert set(pairs_of(table.sample(frac=1, random_state=1), **chosen)) == set(pairs)

    study = lcgl.Study(table, "t", covariates=["x", "z", "g"], verbose=False)
    result = lcgl.analyze(study, score=table["score"], adjust=lcgl.Matching(**chosen))
    data = result.matched_data()
    in_sets = {
        pair
        for _, members in data.groupby("_pair")
        for pair in product(members.index[members["t"]], members.index[~members["t"]])
    }
    assert in_sets == set(pairs)
    assert data["x"].equals(table.loc[data.index, "x"])
    totals = data["_weight"].groupby(level=0).sum().reindex(table.index, fill_value=0)
    assert totals.to_numpy() == pytest.approx(result.weights.to_numpy())


def test_in_data_order_ties_go_to_the_neighbour_in_the_ranking():
    pairs = lcgl.match([0.5, 0.5, 0.5, 0.5, 0.25, 0.75], [0, 0, 1, 0, 0, 0], order="data").pairs
    assert pairs.to_numpy().tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimand": "ATE"}, "cannot estimate the ATE.*method='full'"),
        ({"estimand": "ATO"}, "Weighting"),
        ({"method": "optimal", "replace": True}, "method='nearest'"),
        ({"caliper": -1}, "caliper must be a number above 0"),
        ({"exact": ["g"]}, "covariates="),
        ({"score": [0.1, np.nan, 0.3]}, "row 1"),
        ({"treated": [0, 1, 2]}, "'treated'"),
        ({"treated": [0, 1]}, "each of the 3 units"),
        ({"score": [0, 0.5, 1], "scale": "logit"}, "no logit"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(lcgl.DataError, match=message):
        lcgl.match(**{"score": [0.1, 0.2, 0.3], "treated": [0, 1, 0]} | arguments)
