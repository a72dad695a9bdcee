"""Measured surveys as abpg's options. An array or a matrix stands for its file."""
from functools import cache

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh
from scipy import ndimage
from simpeg import maps
from simpeg.potential_fields import gravity, magnetics


def differences(active):
    """Between the neighbours among the active cells of a grid."""
    parts = []
    for axis, length in enumerate(active.shape):
        before, after = np.prod(active.shape[:axis]), np.prod(active.shape[axis + 1:])
        step = sp.diags([-1.0, 1.0], [0, 1], (length - 1, length))
        parts.append(sp.kron(sp.eye(int(before)), sp.kron(step, sp.eye(int(after))), "csr"))
    D = sp.vstack(parts, "csc")[:, active.ravel()].tocsr()
    D.eliminate_zeros()
    return D[np.diff(D.indptr) == 2]


def integrate(pieces, trace, cell_count):
    """A row for each ray. `trace` maps rays and shares of their lengths to cells and weights."""
    blocks = []
    for first in range(0, len(pieces), 2000):
        counts = pieces[first:first + 2000]
        rows, steps = np.nonzero(np.arange(counts.max()) < counts[:, None])
        cells, weights = trace(first + rows, (steps + 0.5) / counts[rows])
        blocks.append(sp.csr_matrix((weights / counts[rows], (rows, cells)),
                                    (len(counts), cell_count)))
    return sp.vstack(blocks, "csr")


def surface_waves(data, region, degrees):
    """Relative slowness along great circles, on the cells that the paths surround."""
    file = np.load(data / f"seismic/{region}_rays.npz")
    ends, slowness = np.radians(file["ends"].astype(float)), file["slowness"]
    p, q = (np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            for lat, lon in (ends.T[:2], ends.T[2:]))
    arcs = 2 * np.arcsin(np.linalg.norm(p - q, axis=1) / 2)
    side = np.radians(degrees)
    shape = round(180 / degrees), round(360 / degrees)

    def trace(ray, share):
        angle = arcs[ray, None]
        v = np.sin(angle * (1 - share[:, None])) * p[ray] + np.sin(angle * share[:, None]) * q[ray]
        north = np.arcsin(v[:, 2] / np.linalg.norm(v, axis=1)) + np.pi / 2
        east = np.arctan2(v[:, 1], v[:, 0]) + np.pi
        return (north // side * shape[1] + east // side).astype(int), 1.0

    A = integrate(np.maximum(4, np.ceil(4 * arcs / side)).astype(int), trace, shape[0] * shape[1])
    hit = np.bincount(A.indices, minlength=A.shape[1]).reshape(shape) > 0
    active = ndimage.binary_fill_holes(hit | ndimage.binary_closing(hit, iterations=2))
    return dict(A=A[:, active.ravel()], b=slowness / slowness.mean() - 1), differences(active)


def earthquakes(data, km):
    """P arrivals at Parkfield, about a velocity of 5.3 + 0.06 depth, with a delay for each event
    and each station. In that velocity a ray is a circle around a point where it would be 0."""
    file, rise = np.load(data / "seismic/parkfield_picks.npz"), 0.06
    source = file["events"][file["event"]] * [111.19, 111.19, 1] + [0, 0, 5.3 / rise]
    receiver = file["stations"][file["station"]] * [111.19, 111.19, -0.001] + [0, 0, 5.3 / rise]
    across = (receiver - source)[:, :2]
    reach = np.maximum(np.linalg.norm(across, axis=1), 0.001)
    centre = (reach ** 2 + receiver[:, 2] ** 2 - source[:, 2] ** 2) / (2 * reach)
    start, end = -centre + 1j * source[:, 2], reach - centre + 1j * receiver[:, 2]
    turn = np.angle(end / start)
    lengths = abs(start * turn)

    def position(ray, share):
        point = start[ray] * np.exp(1j * turn[ray] * share)
        along = (point.real + centre[ray]) / reach[ray]
        return np.c_[source[ray, :2] + along[:, None] * across[ray], point.imag]

    outline = np.vstack([position(np.arange(len(turn)), share) for share in np.linspace(0, 1, 33)])
    corner = outline.min(0)
    shape = tuple((np.ptp(outline, axis=0) // km + 1).astype(int))

    def trace(ray, share):
        at = position(ray, share)
        cells = np.ravel_multi_index(((at - corner) // km).astype(int).T, shape, "clip")
        return cells, lengths[ray] / (rise * at[:, 2])

    rays = integrate(np.ceil(4 * lengths / km).astype(int) + 1, trace, np.prod(shape))
    delays = [sp.eye(file[key].max() + 1, format="csr")[file[key]] for key in ("event", "station")]
    A, D = sp.hstack([rays, *delays], "csr"), differences(np.ones(shape, bool))
    times = 2 / rise * np.arcsinh(np.linalg.norm(receiver - source, axis=1)
                                  / np.sqrt(4 * source[:, 2] * receiver[:, 2]))
    D.resize(D.shape[0], A.shape[1])
    return dict(A=A, b=file["time_s"] - times), D


def tensor_mesh(edges):
    return TensorMesh([np.diff(e) for e in edges], [e[0] for e in edges])


def depth_weighted(A, b, active):
    """The data, and priors that count each cell by its column's norm. x runs along east first."""
    depth = np.linalg.norm(A, axis=0)
    depth /= depth.max()
    D = differences(active.T)
    return (dict(A=np.ascontiguousarray(A), b=b, l2_weights=depth),
            dict(smooth_operator=D, smooth_weights=abs(D) @ depth / 2))


@cache
def maule(data):
    """Gravity at Laguna del Maule, on every other plane of the published mesh."""
    file = np.load(data / "potential/maule.npz")
    mesh = tensor_mesh([file[axis][::2] for axis in ("east", "north", "up")])
    east, north, up = mesh.shape_cells
    ground = np.isfinite(file["published_model"][:2 * east, :2 * north, :2 * up])
    active = ground.reshape(east, 2, north, 2, up, 2).all((1, 3, 5))
    field = gravity.SourceField([gravity.Point(file["xyz"], "gz")])
    simulation = gravity.Simulation3DIntegral(
        mesh, survey=gravity.Survey(field), rhoMap=maps.IdentityMap(nP=int(active.sum())),
        active_cells=active.ravel("F"), engine="choclo", sensitivity_dtype=np.float64)
    return depth_weighted(-simulation.G / 0.05, file["gravity_mGal"] / 0.05, active)


RAGLAN_MESH = tensor_mesh([np.arange(500, 4501, 100), np.arange(39000, 43001, 100),
                           np.arange(-1000, 1, 100)])


@cache
def raglan(data):
    """The total magnetic field over the Raglan deposit, with each row over its error."""
    file = np.load(data / "potential/raglan.npz")
    field = magnetics.UniformBackgroundField([magnetics.Point(file["xyz"], "tmi")], 60000, 83, -32)
    simulation = magnetics.Simulation3DIntegral(
        RAGLAN_MESH, survey=magnetics.Survey(field), chiMap=maps.IdentityMap(RAGLAN_MESH),
        engine="choclo", sensitivity_dtype=np.float64)
    sigma = file["sigma_nT"]
    return depth_weighted(simulation.G / sigma[:, None], file["anomaly_nT"] / sigma,
                          np.ones(RAGLAN_MESH.shape_cells, bool))


def australia(data, prior="smooth", weight=0.015 ** 2, **more):
    """With its authors' matrix, roughness and weight."""
    folder = data / "seismic"
    return {"A": sp.load_npz(folder / "australia_5s.npz").tocsr(),
            "b": np.load(folder / "australia_5s_b.npy").ravel(), prior: weight,
            prior + "_operator": sp.load_npz(folder / "australia_roughness.npz").tocsr(), **more}


def smoothed(survey, weight, order=1, **more):
    given, D = survey
    return dict(given, smooth=weight, smooth_operator=D if order == 1 else (D.T @ D).tocsr(),
                **more)


DENSITIES = dict(lower=-0.6, upper=0.3)
PROBLEMS = {
    "australia": australia,
    "australia-fine": lambda data: smoothed(surface_waves(data, "australia", 0.1), 0.09),
    "usa-fine": lambda data: smoothed(surface_waves(data, "usa", 0.125), 16, 2),
    "parkfield": lambda data: smoothed(earthquakes(data, 3), 9, l2=1e-3),
    "australia-bounds": lambda data: australia(data, lower=-0.05, upper=0.05),
    "australia-huber": lambda data: australia(data, loss="huber", loss_delta=0.02),
    "australia-edges": lambda data: australia(data, "tv", 3e-4, tv_eps=0.05),
    "maule-bounds": lambda data: dict(maule(data)[0], **DENSITIES, l2=1000),
    "maule-sparse": lambda data: dict(maule(data)[0], **DENSITIES, l2=100, l1=100,
                                      l1_weights=maule(data)[0]["l2_weights"]),
    "maule-smooth": lambda data: dict(maule(data)[0], **maule(data)[1], **DENSITIES, l2=300,
                                      smooth=300),
    "raglan": lambda data: dict(raglan(data)[0], **raglan(data)[1], lower=0, l2=1e4, smooth=1e4),
}
