"""The peers of surveys.py. Each gives its seconds to a target of the objective, or infinity."""
import contextlib
import io
import time

import numpy as np
import scipy.sparse as sp
import simpeg
from program import BUILD, flags, launch
from scipy.optimize import Bounds, minimize
from survey_problems import RAGLAN_MESH


def smooth_part(model, x):
    """The value and the gradient of all terms but l1."""
    residual, delta = model["A"] @ x - model["b"], model.get("loss_delta", np.inf)
    slopes = residual.clip(-delta, delta)
    ridge = model.get("l2", 0) * model.get("l2_weights", 1) * x
    value, gradient = slopes @ (residual - slopes / 2) + ridge @ x / 2, slopes @ model["A"] + ridge
    if "smooth" in model:
        v = model["smooth_operator"] @ x
        slopes = model["smooth"] * model.get("smooth_weights", 1) * v
        return value + slopes @ v / 2, gradient + slopes @ model["smooth_operator"]
    if "tv" in model:
        v = model["tv_operator"] @ x
        sizes = np.sqrt(v * v + model["tv_eps"] ** 2)
        return (value + model["tv"] * sizes.sum(),
                gradient + model["tv"] * (v / sizes) @ model["tv_operator"])
    return value, gradient


def objective(model, x):
    radii = model.get("l1", 0) * model.get("l1_weights", 1)
    return smooth_part(model, x)[0] + np.sum(radii * abs(x))


def diagonal(model, with_data):
    """Of the Hessian at 0: the priors', or all of it."""
    total = model.get("l2", 0) * model.get("l2_weights", 1) + np.zeros(model["A"].shape[1])
    for name in {"smooth", "tv"} & set(model):
        K = model[name + "_operator"]
        weights = model[name] * model.get("smooth_weights", 1) / model.get("tv_eps", 1)
        total += weights * np.ones(K.shape[0]) @ K.power(2)
    return total + (np.ones(len(model["b"])) @ model["A"].power(2) if with_data else 0)


def lbfgsb(with_data):
    """On x scaled by that diagonal. With l1, on its positive and its negative part."""
    def run(model, target, limit):
        began = time.perf_counter()
        scale = np.maximum(diagonal(model, with_data), 1e-12) ** -0.5
        lower, upper = model.get("lower", -np.inf) / scale, model.get("upper", np.inf) / scale
        signs = np.array([1, -1] if "l1" in model else [1])
        radii = model.get("l1", 0) * model.get("l1_weights", 1) * scale
        bounds = Bounds(0, np.r_[upper, -lower]) if "l1" in model else Bounds(lower, upper)

        def evaluate(parts):
            parts = parts.reshape(len(signs), -1)
            value, gradient = smooth_part(model, scale * (signs @ parts))
            value += np.sum(radii * parts)
            if value <= target or time.perf_counter() - began > limit:
                raise StopIteration(value <= target)
            return value, (np.outer(signs, scale * gradient) + radii).ravel()

        try:
            minimize(evaluate, np.zeros(len(signs) * len(scale)), jac=True, method="L-BFGS-B",
                     bounds=bounds, options=dict(ftol=0, gtol=0, maxfun=10 ** 6, maxiter=10 ** 6))
        except StopIteration as stop:
            return time.perf_counter() - began if stop.value else np.inf
        return np.inf
    return run


def petsc(**settings):
    """It reads the files that abpg has read."""
    def run(model, target, limit):
        prior = "tv" if "tv" in model else "smooth"
        shared = {key: model[key] for key in ("l2", "loss_delta", "tv_eps", "lower", "upper")
                  if key in model}
        done = launch(1, BUILD / "tests/bench/bench_survey", *flags(dict(
            A="A.npz", b="b.npy", K=prior + "_operator.npz", weight=model[prior], target=target,
            seconds=limit, o="peer.npy", **shared, **settings)))
        if done.returncode or not objective(model, np.load("peer.npy")) <= target * (1 + 1e-9):
            return np.inf
        return float(done.stdout)
    return run


def peers_of(model):
    if not sp.issparse(model["A"]):
        return {"L-BFGS-B": lbfgsb(False)}
    if {"lower", "loss", "tv"} & set(model):
        return {"BQNLS": petsc(tao_type="bqnls"),
                "BQNLS, scalar": petsc(tao_type="bqnls", tao_bqnls_mat_lmvm_scale_type="scalar"),
                "L-BFGS-B": lbfgsb(True)}
    return {"LSQR, hypre": petsc(pc_type="hypre"),
            "LSQR, CHOLMOD": petsc(pc_type="cholesky", pc_factor_mat_solver_type="cholmod")}


def simpeg_inversion(model, chi2):
    """Seconds and the final chi-square a datum, by the recipe of SimPEG's tutorials."""
    A, b, mesh = model["A"], model["b"], RAGLAN_MESH
    simulation = simpeg.simulation.LinearSimulation(G=A, model_map=simpeg.maps.IdentityMap(mesh))
    simulation.survey = simpeg.survey.BaseSurvey([simpeg.survey.BaseSrc(
        [simpeg.survey.BaseRx(np.zeros((len(b), 3)))])])
    simulation.getJtJdiag = lambda m, W=None: np.einsum("ij,ij->j", A, A)
    began = time.perf_counter()
    misfit = simpeg.data_misfit.L2DataMisfit(
        simpeg.data.Data(simulation.survey, b, standard_deviation=np.ones(len(b))), simulation)
    prior = simpeg.regularization.WeightedLeastSquares(
        mesh, reference_model=np.zeros(A.shape[1]), weights={"depth": model["l2_weights"]})
    method = simpeg.optimization.ProjectedGNCG(maxIter=40, lower=0, cg_maxiter=10, cg_rtol=1e-3)
    steps = [simpeg.directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
             simpeg.directives.BetaSchedule(coolingFactor=2, coolingRate=1),
             simpeg.directives.UpdatePreconditioner(), simpeg.directives.TargetMisfit(chifact=chi2)]
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, prior, method)
    with contextlib.redirect_stdout(io.StringIO()):
        x = simpeg.inversion.BaseInversion(problem, steps).run(np.full(A.shape[1], 1e-4))
    return time.perf_counter() - began, np.mean((A @ x - b) ** 2)
