"""Runs that are valid, but probably not what was meant."""
import numpy as np
import pytest
import scipy.sparse as sp

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(40, 5)), RNG.normal(size=40)
LEVELS = np.eye(4)[np.arange(40) % 4]


@pytest.mark.parametrize("matrix, model, cause", [
    (RNG.normal(size=(40, 60)), {}, "60 free unknowns meet only 40 data"),
    (A, dict(weights=1.0 * (np.arange(40) < 3)), "5 free unknowns meet only 3 data"),
    (sp.csr_matrix(A * [1, 1, 0, 1, 1]), {}, "do not depend on 1 of"),
    (np.c_[A, np.full(40, 7)], dict(intercept=True), "but for a constant"),
    (np.c_[LEVELS, A], dict(intercept=True, loss="lp", loss_p=1.5), "column 4 "),
    (np.c_[A[:, :2], 1e6 * A[:, :2].sum(1), A[:, 2]], {}, "column 3 "),
    (np.c_[A, A[:, 0]], dict(l1=1, penalty_factor=np.array([0.0, 1, 1, 1, 1, 0])), "factor is 0"),
])
def test_one_of_many_minimisers_is_named_with_its_cause(abpg, matrix, model, cause):
    abpg.warns(A=matrix, b=B, **model, saying=cause)
    assert "not unique" in abpg.solve(A=matrix, b=B, **model, ranks=3).report["warnings"][0]


@pytest.mark.parametrize("matrix, model", [
    (A, {}), (np.c_[LEVELS[:, 1:], A], dict(intercept=True)), (np.c_[A, A], dict(l2=1)),
    (np.c_[A, A[:, 0] + 1e-8 * RNG.normal(size=40)], {}),
    (RNG.normal(size=(40, 45)), dict(lower=0)),
    (np.c_[A, np.ones(40)], dict(intercept=True, standardize=True)),
])
def test_a_unique_minimiser_has_no_warning(abpg, matrix, model):
    assert abpg.solve(A=matrix, b=B, **model, ranks=2).report["warnings"] == []


def test_separation_by_an_entry_without_penalty_names_its_factor(abpg):
    abpg.warns(A=A, b=1.0 * (A[:, 0] > 0), loss="logistic", l2=1, code=None,
               penalty_factor=np.array([0.0, 1, 1, 1, 1]), saying="factor is 0")


SIGNAL = A @ [3, -2, 0, 0, 0] + B


@pytest.mark.parametrize("b, model, saying", [
    (A.sum(1), dict(l1="auto:0.2:3", cv=4), "smallest of the series"),
    (SIGNAL, dict(l1="0.01,0.001", cv=4), "largest of the series"),
    (SIGNAL, dict(l2="1,0.1", noise_level=2), "units of b"),
])
def test_a_weight_chosen_at_an_end_of_its_series_is_named(abpg, b, model, saying):
    abpg.warns(A=A, b=b, **model, abpg_rtol=1e-10, saying=saying)


@pytest.mark.parametrize("choice", [dict(cv=4), dict(noise_level=1.5)])
def test_a_weight_chosen_within_its_series_is_not(abpg, choice):
    assert abpg.solve(A=A, b=SIGNAL, l1="auto:0.001:12", **choice).report["warnings"] == []


def test_a_held_out_loss_that_is_always_infinite_chooses_nothing(abpg):
    """Only its own row sees each unknown, so a held-out count is predicted as 0."""
    abpg.warns(A=np.eye(6), b=np.arange(1.0, 7), loss="poisson", l1="1,0.1", cv=3,
               saying="infinite at every weight")
    assert [record["chosen"] for record in abpg.json("report.json")["path"]] == [False, True]


def test_a_fold_that_does_not_converge_is_named(abpg):
    got = abpg.solve(A=A, b=SIGNAL, l2="30,1,0.001", folds=7.0 + np.arange(40) % 2, abpg_max_it=1,
                     code=3)
    assert "without fold 7 did not converge at -l2 30" in got.report["warnings"][0]


@pytest.mark.parametrize("words, meant", [
    (["-exposure", 1], None), (["-loss", "cox"], None), (["-loss", "poison"], "poisson"),
    (["-rtol", 1], "-abpg_rtol"), (["-standardise"], "-standardize"),
    (["-kernel", 1], "-abpg_kernel"), (["-check"], "-checkpoint"),
])
def test_a_name_is_suggested_only_for_a_likeness(abpg, words, meant):
    message = abpg.run("solve", "-generate", "lp", *words, code=2).stderr
    assert f"did you mean '{meant}'" in message if meant else "did you mean" not in message


@pytest.mark.parametrize("model, saying", [
    (dict(b=abs(B), loss="poisson", lower=-100), "keeps x at 0 or above"),
    (dict(b=B, l1=1, penalty_factor=np.zeros(5)), "every penalty factor is 0"),
    (dict(b=B, real=True), "-real has no effect"),
    (dict(b=1e-4 * B, tv=1e-6, shape=5), "-tv_eps 0"),
])
def test_an_option_without_effect_is_named(abpg, model, saying):
    abpg.warns(A=abs(A), **model, saying=saying)


def test_a_smoothing_that_the_user_chose_is_not(abpg):
    assert abpg.solve(A=A, b=1e-4 * B, tv=1e-6, tv_eps=1e-3, shape=5).report["warnings"] == []
