"""Complex operators, losses and penalties, against NumPy."""
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close
from scipy.signal import convolve


def normal(*shape, seed=0):
    rng = np.random.default_rng([seed, *shape])
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


A = normal(23, 31) / 5
B = A[:, :4] @ normal(4) + 0.1 * normal(23)
WEIGHTS, FACTORS = np.arange(23) % 4 / 2, np.r_[0, np.linspace(0.5, 2, 30)]
GROUPS = np.arange(31) % 9


def apply(abpg, *words, ranks=1, **options):
    abpg.run("apply", *words, *abpg.flags(options), "-o", "z.npy", ranks=ranks)
    return np.load("z.npy")


def transform(masks, x):
    axes = range(1, masks.ndim)
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(masks * x, axes), axes=axes, norm="ortho"),
                           axes)


@pytest.mark.parametrize("matrix", [
    A, A.astype("c8"), A.real,
    sp.csr_matrix(np.where(abs(A) > 0.3, A, A.imag * (A.real > 0.1) * 1j))])
def test_products_are_numpys(abpg, matrix):
    x, u = normal(31), normal(23)
    close(apply(abpg, A=matrix, x=x, ranks=3), matrix @ x, 1e-14)
    close(apply(abpg, "-adjoint", A=matrix, x=u, ranks=2), matrix.conj().T @ u, 1e-14)


@pytest.mark.parametrize("shape, ranks", [
    ((1, 7), 2), ((3, 10), 2), ((1, 6, 9), 4), ((2, 5, 4), 5), ((5, 4, 6), 3), ((2, 3, 4, 5), 4)])
def test_the_masked_transform_is_numpys(abpg, shape, ranks):
    masks, x, u = normal(*shape), normal(*shape[1:]), normal(*shape, seed=1)
    z = apply(abpg, "-fourier", masks=masks, x=x, ranks=ranks)
    close(z, transform(masks, x), 1e-14)
    back = apply(abpg, "-fourier", "-adjoint", masks=masks, x=u, ranks=ranks)
    assert back.shape == x.shape
    close(np.vdot(back, x), np.vdot(u, z), 1e-13)


def test_a_transform_without_masks_and_a_blur_take_any_x(abpg):
    x = normal(5, 8)
    close(apply(abpg, "-fourier", x=x.real, ranks=2), transform(np.ones((1, 5, 8)), x.real)[0],
          1e-14)
    close(apply(abpg, psf=A.real[:3, :3], x=x, ranks=2), convolve(x, A.real[:3, :3], "same"), 1e-14)


def objective(x, loss_p=2, weights=1, penalty_factor=1, l1=0, l2=0, lp=0, p=2, group=0, tv=0,
              tv_eps=0, **_):
    size = abs(x)
    return (np.sum(weights * abs(A @ x - B) ** loss_p) / loss_p
            + np.sum(penalty_factor * (l1 * size + l2 * size ** 2 / 2 + lp * size ** p / p))
            + group * np.sqrt(np.bincount(GROUPS) * np.bincount(GROUPS, size ** 2)).sum()
            + tv * np.hypot(abs(np.diff(x, append=x[-1])), tv_eps).sum())


def nearby_is_no_better(x, value, real=False):
    """The objective is convex, so a point that beats many short steps is near the best."""
    steps = np.vstack([normal(200, 31), np.eye(31), 1j * np.eye(31),
                       normal(200, 31, seed=1) * (x != 0)])
    return all(value(x + t * d) >= value(x) * (1 - 2e-10) for t in (1e-3, -1e-3, 1e-5, -1e-5)
               for d in (steps.real if real else steps))


@pytest.mark.parametrize("model, ranks", [
    (dict(l1=0.3), 1), (dict(l1=0.3, weights=WEIGHTS, penalty_factor=FACTORS), 3),
    (dict(l2=0.2, grid="2x2"), 4), (dict(l1=0.2, l2=0.1, grid="1x3"), 3), (dict(lp=0.3, p=1.3), 2),
    (dict(lp=0.3, p=3, l1=0.1), 1), (dict(loss="lp", loss_p=1.5, l1=0.3), 2),
    (dict(loss="lp", loss_p=3, l2=0.1, penalty_factor=FACTORS), 1),
    (dict(group=0.3, groups=GROUPS), 3),
    (dict(group=0.2, groups=GROUPS, l1=0.1), 2), (dict(tv=0.2, tv_eps=0.1, shape=31), 3),
    (dict(tv=0.2, tv_eps=0, shape=31, l1=0.1), 2), (dict(l1=0.3, abpg_type="fista"), 2),
    (dict(lp=0.3, p=1.5, abpg_type="vmaw"), 1), (dict(l2=0.2, abpg_kernel="hessian"), 2)])
def test_a_convex_model_ends_on_a_true_gap(abpg, model, ranks):
    got = abpg.solve(A=A, b=B, **model, abpg_rtol=1e-10, ranks=ranks)
    value = objective(got.x, **model)
    close(got.report["objective"], value, 1e-12)
    assert got.report["criterion"] == "gap" and got.report["nonzeros"] == np.count_nonzero(got.x)
    assert np.all(got.trace["objective"] - got.trace["gap"] <= value * (1 + 1e-12))
    assert nearby_is_no_better(got.x, lambda x: objective(x, **model))


def test_x_may_be_kept_real_and_bounded(abpg):
    got = abpg.solve("-real", A=A, b=B, l2=0.1, upper=0.4, abpg_rtol=1e-12, ranks=2)
    stacked = abpg.solve(A=np.vstack([A.real, A.imag]), b=np.r_[B.real, B.imag], l2=0.1, upper=0.4,
                         abpg_rtol=1e-12)
    assert got.x.dtype == float
    close(got.x, stacked.x, 1e-5)


def test_a_real_matrix_with_complex_data_and_the_reverse(abpg):
    for matrix, b in (A.real, B), (A, B.real), (sp.csr_matrix(A), B):
        dense = sp.csr_matrix(matrix).toarray()
        wanted = np.linalg.solve(dense.conj().T @ dense + np.eye(31), dense.conj().T @ b)
        close(abpg.solve(A=matrix, b=b, l2=1, abpg_rtol=1e-14, ranks=2).x, wanted, 1e-6)


def test_a_path_with_folds_and_a_checkpoint(abpg):
    model = dict(A=A, b=B, l1="auto:0.1:4", cv=3, weights=WEIGHTS + 1, abpg_rtol=1e-10,
                 path_solutions="all.npy")
    got = abpg.solve(**model, ranks=2)
    every = np.load("all.npy")
    close(got.report["path"][0]["weight"], abs(A.conj().T @ ((WEIGHTS + 1) * B)).max(), 1e-9)
    assert every.shape == (4, 31) and not every[0].any() and every[1].imag.any()
    close(np.array([p["cv_loss"] for p in abpg.solve(**model).report["path"]]),
          [p["cv_loss"] for p in got.report["path"]], 1e-4)
    plain = dict(A=A, b=B, l1=0.3, checkpoint="state", abpg_rtol=1e-10, abpg_metric="diagonal")
    abpg.solve(**plain, abpg_max_it=4, code=3, ranks=2, grid="1x2")
    resumed = abpg.solve("-resume", **plain, ranks=3)
    assert resumed.report["resumed_at"] == 4
    assert nearby_is_no_better(resumed.x, lambda x: objective(x, l1=0.3))


def test_coils_share_one_sampling_pattern(abpg):
    masks, pattern = normal(3, 6, 5), np.arange(30).reshape(6, 5) % 3 * 1.0
    b = np.where(pattern > 0, normal(3, 6, 5, seed=1), np.nan)
    M = np.stack([transform(masks, u).ravel() for u in np.eye(30).reshape(30, 6, 5)], 1)
    weighted = M.conj().T * np.tile(pattern.ravel(), 3)
    wanted = np.linalg.solve(weighted @ M + np.eye(30), weighted @ np.nan_to_num(b).ravel())
    got = abpg.solve("-fourier", masks=masks, b=b, weights=pattern, l2=1, abpg_rtol=1e-14, ranks=4)
    close(got.x, wanted.reshape(6, 5), 1e-6)


def test_masks_are_the_first_axis_of_the_data(abpg):
    masks = normal(3, 6, 5)
    abpg.refuses("solve", "-fourier", "-masks", masks, "-b", normal(6, 5, 3), saying="first axis")
    abpg.refuses("apply", "-fourier", "-masks", masks.T, "-x", masks[0], "-o", "z.npy",
                 saying="first axis", ranks=2)
    got = abpg.solve("-fourier", masks=masks[0], b=transform(masks[:1], masks[1])[0], shape="6,5",
                     abpg_rtol=1e-12)
    close(got.x, masks[1], 1e-5)


def test_a_nan_is_named_by_its_complex_column(abpg):
    matrix = A.copy()
    matrix.imag[2, 4] = np.nan
    for store in np.array, sp.csr_matrix:
        abpg.refuses("solve", "-A", store(matrix), "-b", B, saying="row 3, column 5")


def test_phase_retrieval_finds_the_truth_up_to_its_phase(abpg):
    matrix, x = normal(240, 30), normal(30)
    got = abpg.solve(A=matrix, b=abs(matrix @ x) ** 2, loss="phase", truth=x, abpg_rtol=1e-12,
                     ranks=2)
    turn = np.vdot(x, got.x) / abs(np.vdot(x, got.x))
    close(got.x, turn * x, 1e-7)
    assert abs(got.report["accuracy"] - np.linalg.norm(got.x - turn * x)) <= 1e-13


def test_the_generated_families_are_the_same_on_any_ranks_and_are_solved(abpg):
    for ranks in 1, 3:
        abpg.run("generate", "complex", "-m", 40, "-n", 25, "-density", 0.3, "-o", ranks,
                 ranks=ranks)
    assert all(np.array_equal(np.load(f"1/{k}.npy"), np.load(f"3/{k}.npy"))
               for k in ("A", "b", "truth"))
    assert np.array_equal(np.load("1/A.npy") @ np.load("1/truth.npy"), np.load("1/b.npy"))
    close(abpg.solve(generate="complex", m=40, n=25, density=0.3, grid="2x2", ranks=4).x,
          np.load("1/truth.npy"), 1e-5)
    abpg.run("generate", "diffraction", "-n", 12, "-o", ".", ranks=2)
    close(np.load("b.npy"), abs(transform(np.load("masks.npy"), np.load("truth.npy"))) ** 2, 1e-13)
    assert abpg.solve(generate="diffraction", n=24, ranks=2).report["accuracy"] < 1e-4


def test_generated_diffraction_resumes_where_ranks_share_a_transform(abpg):
    model = dict(generate="diffraction", m=2, n=30, checkpoint="state", code=3)
    abpg.solve(**model, abpg_max_it=2)
    assert abpg.solve("-resume", **model, abpg_max_it=3, ranks=5).report["resumed_at"] == 2


@pytest.mark.parametrize("words, saying", [
    (["-loss", "poisson"], "no meaning"), (["-loss", "logistic"], "no meaning"),
    (["-lower", 0], "-real"),
    (["-abpg_kernel", "mahalanobis", "-kernel_matrix", np.eye(62)], "62 x 62"),
    (["-loss", "phase"], "b must be real"),
    (["-o", "x.csv"], "no complex"),
    (["-weights", B], "is complex"), (["-real", "-x0", normal(31)], "is complex"),
    (["-o", "x.npy", "-output_type", "uint16"], "uint16")])
def test_what_means_nothing_for_complex_numbers_is_refused(abpg, words, saying):
    abpg.refuses("solve", "-A", A, "-b", B, *words, saying=saying, ranks=2)
