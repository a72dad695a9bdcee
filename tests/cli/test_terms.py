"""Priors on operators, further data sets and the robust losses, against an independent minimum."""
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp
from conftest import close
from terms import Model, built_in

RNG = np.random.default_rng(0)
M, N = 30, 12
A = RNG.standard_normal((M, N)) * 10 ** RNG.uniform(-0.5, 0.5, N) + 0.3
B = A @ np.repeat([1.0, -0.5, 0.2], 4) + RNG.standard_t(2, M)
D = sp.csr_matrix(np.diff(np.eye(N), axis=0))
K = RNG.standard_normal((7, N))
SIGMA, MODEL, POSITIVE = RNG.uniform(0.5, 2, M), RNG.normal(0, 0.3, N), RNG.uniform(0.2, 2, 3 * N)
HOLES = POSITIVE[:N] * (np.arange(N) % 4 > 0)
COUNTS = 1.0 * RNG.poisson(np.exp(0.1 * B.clip(-9, 9)))
LABELS = np.arange(N) * 7.0 % 4
ON = dict(intercept="yes", standardize="yes")
COMPLEX = dict(A=A + 1j * A[::-1], b=B + 1j * np.roll(B, 3))

MODELS = {
    "roughness": dict(smooth=3, smooth_operator=D, sigma=SIGMA, offset=B[::-1] / 5),
    "gradient-weights": dict(smooth=3, shape="3,4", smooth_weights=POSITIVE[:2 * N]),
    "fewer-data": dict(A=A[:5], b=B[:5], smooth=0.1, shape=N, smooth_operator="laplacian"),
    "reference": dict(smooth=3, shape=N, l2=2, l2_weights=POSITIVE[:N], l1=3, reference=MODEL,
                      lower=-0.4, upper=0.8),
    "two-references": dict(l1=9, l1_reference=MODEL, lp=2, p=1.4, lp_reference=-MODEL, **ON),
    "two-supports": dict(l1=4, l1_weights=HOLES, l2=3, l2_weights=HOLES[::-1], intercept="yes"),
    "precision": dict(l2=5, l2_precision=(D.T @ D).tocsr(), l2_reference=MODEL, **ON),
    "dense-precision": dict(l2=5, l2_precision=K.T @ K, group=2, groups=LABELS),
    "huber-loss": dict(loss="huber", loss_delta=0.5, sigma=SIGMA, intercept="yes"),
    "huber-lasso": dict(loss="huber", loss_delta=0.5, l1=2, **ON),
    "huber-tv": dict(loss="huber", loss_delta=0.5, tv=2, tv_eps=0, shape="3,4"),
    "l1-loss": dict(loss="l1", sigma=SIGMA, weights=np.arange(M) % 5 / 2, intercept="yes"),
    "l1-loss-bounds": dict(loss="l1", l1=1, l1_operator=D, lower=-0.3),
    "quantile": dict(loss="quantile", loss_quantile=0.8, l1=1, **ON),
    "smoothed-lp-loss": dict(loss="lp", loss_p=1, loss_eps=0.1, sigma=SIGMA, lp=1, p=3, lp_eps=1),
    "logpoisson": dict(b=COUNTS, loss="logpoisson", offset=SIGMA / 9, l2=2, reference=MODEL / 9,
                       **ON),
    "mesh-tv": dict(l1=6, l1_operator=D, l1_weights=POSITIVE[:N - 1], l1_reference=MODEL),
    "heavy-prior": dict(loss="lp", loss_p=1.5, l1=1e7, l1_operator=D),
    "power-near-one": dict(lp=300, p=1.1, lp_operator=D),
    "blocks": dict(tv=4, tv_eps=0, tv_operator=K, tv_groups=np.arange(7.0) % 3 * 50 - 9,
                   tv_weights=POSITIVE[:3]),
    "weighted-groups": dict(group=9, groups=LABELS, group_weights=POSITIVE[:4], l1=1),
    "groups-of-rows": dict(group=4, group_operator=K, groups=np.arange(7.0) % 3),
    "a-free-group": dict(group=9, groups=LABELS, group_weights=np.array([0, 1, 2, 0.5])),
    "overlapping-groups": dict(group=9, groups=LABELS, terms="rows:group", rows=5,
                               rows_groups=np.arange(N) // 3 * 1.0),
    "groups-and-tv": dict(group=3, groups=LABELS, tv=2, tv_eps=0, shape=N, l1=1, **ON),
    "weighted-tv": dict(tv=3, tv_eps=0.05, shape="2,3,2", tv_weights=HOLES),
    "hessian": dict(tv=2, tv_eps=0, tv_operator="hessian", shape="3,4"),
    "wavelets": dict(l1=5, l1_operator="db2", l1_levels=1, shape="3,4", upper=0.7),
    "huber-prior": dict(terms="edges:huber", edges=9, edges_operator=D, edges_delta=0.1),
    "second-survey": dict(A=A[:9], b=B[:9], terms="old:huber,new:l1", old=0.5, old_operator=A[9:20],
                          old_data=B[9:20], old_sigma=2, old_delta=0.4, new_operator=A[20:],
                          new_data=B[20:], new_offset=SIGMA[20:], l2=1, reference=MODEL, **ON),
    "counts-beside": dict(terms="c:logpoisson", c_operator=A / 9, c_data=COUNTS, l1=1),
    "exact-tv-hessian": dict(tv=2, tv_eps=0, shape=N, abpg_kernel="hessian"),
    "kernel-matrix": dict(kernel_matrix=A.T @ A, group=3, groups=LABELS, **ON),
    "paper": dict(loss="l1", smooth=3, shape=N, abpg_type="vmaw"),
    "fista": dict(l1=6, l1_operator=D, abpg_type="fista"),
    "complex": dict(**COMPLEX, smooth=3, smooth_operator=D, l1=2, reference=MODEL * (1 + 1j),
                    loss="huber", loss_delta=1),
    "complex-wavelets": dict(**COMPLEX, l1=9, l1_operator="haar", l1_levels=2, shape=N, loss="l1"),
    "complex-operator": dict(**COMPLEX, l1=3, l1_operator=K + 1j * K[::-1], sigma=SIGMA),
    "complex-intercept": dict(**COMPLEX, l1=9, tv=3, tv_eps=0, shape=N, **ON),
    "complex-kernel": dict(**COMPLEX, l1=9, kernel_matrix=A.T @ A, intercept="yes"),
}


def check(got, model):
    values, best = model.values(model.unknowns(got)), model.minimum()
    report = got.report
    close(report["objective"], sum(values.values()), 1e-9)
    assert report["criterion"] == "gap" and report["objective"] <= best * (1 + 1e-6)
    assert report["objective"] - report["gap"] <= best * (1 + 1e-12)
    assert best <= report["objective"] * (1 + 1e-7), "the oracle has not converged"
    assert {term["name"] for term in report["terms"]} == set(values) - {"loss"}
    for term in report["terms"]:
        assert abs(term["weight"] * term["value"] - values[term["name"]]) <= 1e-9 * best


@pytest.mark.parametrize("name", MODELS)
def test_a_model_ends_at_its_minimum_on_a_true_gap(abpg, name):
    options = {"A": A, "b": B, **MODELS[name]}
    ranks = [1, 3, 1, 2][list(MODELS).index(name) % 4]
    check(abpg.solve(**options, ranks=ranks), Model(**options))


def test_ranks_may_own_nothing(abpg):
    options = dict(A=A[:3, :3], b=B[:3], loss="l1", tv=0.3, tv_eps=0, tv_operator=K[:2, :3],
                   tv_groups=np.ones(2), l2=1, l2_precision=np.eye(3), smooth=1, shape=3)
    check(abpg.solve(**options, ranks=5), Model(**options))


@pytest.mark.parametrize("name, shape, levels", [
    ("gradient", (3, 1, 4), None), ("laplacian", (2, 3, 4), None), ("hessian", (3, 4, 3), None),
    ("haar", (5, 7), 2), ("db2", (3, 6, 5), 2), ("db4", (37,), 2), ("db2", (13, 25), None)])
def test_a_built_in_operator_is_its_matrix(abpg, name, shape, levels):
    """Unequal weights also tell the order of the rows."""
    matrix, _ = built_in(name, shape, levels)
    x, weights = np.sin(np.arange(np.prod(shape)) ** 2), 1 + np.arange(len(matrix)) % 7.0
    more = {"smooth_levels": levels} if levels else {}
    for ranks in 1, 2:
        got = abpg.solve(A=sp.eye(len(x)), b=x, x0=x, smooth=1, smooth_operator=name, **more,
                         smooth_weights=weights, shape=",".join(map(str, shape)), ranks=ranks,
                         abpg_rtol=1e-12)
        close(got.trace["objective"][0], weights @ (matrix @ x) ** 2 / 2, 1e-12)
        close(got.x.ravel(), np.linalg.solve(np.eye(len(x)) + matrix.T * weights @ matrix, x), 1e-4)


@pytest.mark.parametrize("boundary, mode", [("zero", "fill"), ("reflect", "symm"),
                                            ("periodic", "wrap")])
def test_a_blur_is_standardised_like_its_matrix(abpg, boundary, mode):
    psf, b = RNG.uniform(0, 1, (3, 5)), RNG.uniform(0, 1, (6, 7))
    matrix = np.array([scipy.signal.convolve2d(unit.reshape(6, 7), psf, "same", mode).ravel()
                       for unit in np.eye(42)]).T
    got = abpg.solve(psf=psf, b=b, boundary=boundary, l2=3, **ON, ranks=2)
    check(got, Model(matrix, b.ravel(), l2=3, **ON))


def test_a_fourier_transform_is_standardised_by_its_masks(abpg):
    masks = RNG.uniform(0.5, 2, (2, 4, 4)) * np.exp(1j * RNG.uniform(0, 6, (2, 4, 4)))
    b = RNG.standard_normal((2, 4, 4)) + 1j
    got = abpg.solve("-fourier", masks=masks, b=b, l2=3, standardize="yes")
    variance = np.sum(abs(masks) ** 2, 0) / b.size
    close(got.report["terms"][0]["value"], np.sum(variance * abs(got.x) ** 2) / 2, 1e-10)


def test_a_lasso_about_a_reference_leaves_entries_exactly_there(abpg):
    x = abpg.solve(A=A, b=B, l1=25, reference=MODEL, abpg_rtol=1e-9).x
    held = abs(A.T @ (A @ x - B)) < 24.9
    assert held.sum() > 2 and np.array_equal(x[held], MODEL[held])


def test_a_compact_norm_ends_at_a_stationary_point(abpg):
    got = abpg.solve(A=A, b=B, lp=5, p=0.5, lp_eps=0.05, abpg_rtol=1e-9)
    pull = 5 * got.x * (got.x ** 2 + 0.05 ** 2) ** -0.75
    close(A.T @ (B - A @ got.x), pull, 1e-6)
    assert not got.report["convex"] and got.report["gap"] is None


def test_exact_total_variation_goes_with_a_loss_that_is_not_convex(abpg):
    truth = np.repeat([1.0, 2], 6)
    matrix = RNG.standard_normal((90, N))
    x = abpg.solve(A=matrix, b=(matrix @ truth) ** 2, loss="phase", tv=1, tv_eps=0, shape=N).x
    close(abs(x), truth, 0.01)
    assert np.sum(abs(np.diff(x)) > 1e-5) <= 3


@pytest.mark.parametrize("loss", ["kl", "poisson"])
def test_an_offset_is_a_column_that_is_held_at_one(abpg, loss):
    common = dict(b=abs(B) + 9, loss=loss, abpg_rtol=1e-10)
    x = abpg.solve(A=abs(A), offset=SIGMA, **common).x
    held = abpg.solve(A=np.c_[abs(A), SIGMA], lower=np.r_[np.zeros(N), 1],
                      upper=np.r_[np.full(N, np.inf), 1], **common).x
    close(x, held[:N], 1e-4)


def test_counts_as_a_further_term_are_the_same_loss(abpg):
    counts = np.round(abs(A) @ POSITIVE[:N])
    whole = abpg.solve(A=abs(A), b=counts, loss="poisson", terms="near:l2", near_operator=K,
                       near_data=K @ MODEL)
    swapped = abpg.solve(A=K, b=K @ MODEL, terms="c:poisson", c_operator=abs(A), c_data=counts,
                         x0=-np.ones(N))
    close(swapped.report["objective"], whole.report["objective"], 2e-6)


@pytest.mark.parametrize("more", [{}, dict(l2=1)])
def test_a_large_offset_changes_only_the_intercept(abpg, more):
    options = dict(A=A, b=COUNTS + 20, loss="logpoisson", intercept="yes", **more)
    close(abpg.solve(**options, offset=30).report["objective"],
          abpg.solve(**options).report["objective"], 2e-6)


def test_a_far_reference_does_not_loosen_the_tolerance(abpg):
    got = abpg.solve(A=A, b=B, l2=1e-16, intercept="yes", reference=np.full(N, 1e7), code=None)
    best = abpg.solve(A=A, b=B, intercept="yes").report["objective"] + N * 0.01 / 2
    assert got.code == 3 or got.report["objective"] <= best * (1 + 2e-6)


def test_a_start_of_zeros_is_not_the_reference(abpg):
    x = abpg.solve(A=A, b=B, l2=1, reference=MODEL, x0=np.zeros(N), abpg_max_it=0, code=3).x
    assert not x.any()


ASYMMETRIC = np.eye(N) + np.eye(N, k=1) * 1e-3
INDEFINITE = (D.T @ D).toarray() - 1e-3 * np.eye(N)


@pytest.mark.parametrize("options, saying", [
    (dict(smooth=1, smooth_operator=D[:, 1:]), ["-smooth_operator", "11 columns"]),
    (dict(smooth=1), ["-smooth", "-shape"]),
    (dict(smooth=1, shape=N, smooth_operator="gradent"), ["-smooth_operator", "gradient"]),
    (dict(smooth=1, shape=N, smooth_weights=SIGMA), ["-smooth_weights", "30 entries"]),
    (dict(smooth=1, shape=N, smooth_weights=-HOLES), ["-smooth_weights", "entry 2"]),
    (dict(smooth=1, shape=N, smooth_levels=2), ["-smooth_levels", "wavelet"]),
    (dict(smooth_operator=D), "needs -smooth"),
    (dict(l2=1, l2_precision=ASYMMETRIC), ["-l2_precision", "symmetric"]),
    (dict(l2=1, l2_precision=INDEFINITE), ["-l2_precision", "negative direction"]),
    (dict(l2=1, l2_precision=K), ["-l2_precision", "square"]),
    (dict(l1=1, l1_precision=np.eye(N)), ["-l1_precision", "l2 prior"]),
    (dict(l1=1, l1_delta=1), ["-l1_delta", "no use"]),
    (dict(lp=1, p=0.5), ["-lp_eps"]),
    (dict(sigma=np.r_[SIGMA[1:], 0]), ["-sigma", "entry 30"]),
    (dict(sigma=2, loss="phase"), ["-sigma", "phase"]),
    (dict(loss="huber"), "-loss_delta"),
    (dict(loss="quantile", loss_quantile=1), "between 0 and 1"),
    (dict(loss="logpoisson"), "0 or more"),
    (dict(terms="e:huber"), "-e_delta"),
    (dict(terms="e:hubber"), "huber"),
    (dict(terms="e"), "NAME:FUNCTION"),
    (dict(terms="e:l1,E:l2"), "already an option"),
    (dict(terms="weights:l1"), "already an option"),
    (dict(terms="l1_data:l1"), "already an option"),
    (dict(terms="a b:l1"), "cannot name"),
    (dict(terms="e:logistic"), "-e_data"),
    (dict(terms="e:group"), "-e_groups"),
    (dict(terms="e:l2", e_operator=K, e_data=B), ["-e_data", "needs 7"]),
    (dict(terms="e:l2", e_operator=K, e_data=B[:7], e_sigma=0), "-e_sigma"),
    (dict(tv=1, tv_operator=K, tv_groups=np.arange(7.0) % 2, tv_weights=B[:7] ** 2), "a block"),
    (dict(l1=1, l2_follow=1), ["-l2_follow", "series"]),
    (dict(l1="auto", l2=1000, l2_follow=1), ["-l2 and -l2_follow"]),
    (dict(terms="h:l1", h=2), "already an option"),
    (dict(terms="e:tv"), ["-e", "-shape"]),
    (dict(terms="e:foo"), ["-terms e", "l2"]),
    (dict(l2=1, l2_reference=B), ["-l2_reference", "30 entries"]),
    (dict(sigma=MODEL), ["-sigma", "12 entries"]),
    (dict(l1=1, l1_operator=K * np.nan), "-l1_operator"),
    (dict(l1=1, chi2=1), ["-chi2", "series"]),
    (dict(l1="auto", l2="auto"), "-l1_follow"),
])
def test_bad_input_names_the_term_and_the_option(abpg, options, saying):
    abpg.refuses("solve", "-A", A, "-b", B, *abpg.flags(options), saying=saying,
                 ranks=1 + 2 * any(np.ndim(value) for value in options.values()))


def test_an_output_cannot_replace_a_terms_file(abpg):
    np.save("K.npy", K)
    abpg.refuses("solve", "-A", A, "-b", B, "-terms", "e:l1", "-e_operator", "K.npy", "-o", "K.npy",
                 saying="-e_operator")


@pytest.mark.parametrize("options, saying", [(dict(reference=MODEL), "-reference"),
                                             (dict(loss_delta=1), "-loss_delta")])
def test_a_part_without_effect_is_a_warning(abpg, options, saying):
    abpg.warns(A=A, b=B, **options, saying=saying)


def test_a_faint_negative_direction_shows_during_the_solve(abpg):
    n = 3000
    precision = sp.diags([-1, 2 - 1e-4, -1], [-1, 0, 1], (n, n), format="csr")
    abpg.refuses("solve", *abpg.flags(dict(A=sp.eye(n, format="csr"), b=np.ones(n), l2=2e4,
                                           l2_precision=precision)), saying="negative direction")


def test_slopes_that_overflow_prove_no_gap(abpg):
    got = abpg.solve(A=A, b=COUNTS, loss="logpoisson", smooth=1, shape=N, abpg_max_it=0, code=3,
                     x0=np.ones(N) * 380 / A.sum(1).max())
    assert got.report["gap"] > 0.99 * got.report["objective"] > 1e160


def test_apply_adds_a_complex_intercept(abpg):
    got = abpg.solve(**COMPLEX, l2=1, intercept="yes")
    abpg.run("apply", "-A", COMPLEX["A"], "-x", got.x, "-intercept", "report.json", "-o", "y.npy",
             ranks=2)
    constant = got.report["intercept"] + 1j * got.report["imaginary_intercept"]
    close(np.load("y.npy"), COMPLEX["A"] @ got.x + constant, 1e-12)
