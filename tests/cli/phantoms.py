"""Gaussian blobs, whose line integrals have a closed form, and raw scans of them."""
import h5py
import numpy as np

# (x, y, height), width and peak, for a field of view of radius 1.
BLOBS = [((0.3, -0.2, 0.1), 0.14, 1.0), ((-0.35, 0.15, -0.2), 0.1, 2.0),
         ((0, 0.4, 0.25), 0.09, 1.5)]


def volume(shape, pixel=1.0, radius=1.0):
    """Of one slice, which is the same at every height, or of several."""
    slices, rows, columns = (1, *shape)[-3:]
    z, row, column = np.ogrid[:slices, :rows, :columns]
    places = [k * pixel / radius for k in (column - columns // 2, rows // 2 - row, z - slices // 2)]
    image = sum(peak * np.exp(-sum((p - c) ** 2 for p, c in zip(places, at[:2 + (slices > 1)]))
                              / (2 * width ** 2)) for at, width, peak in BLOBS)
    return image.reshape(shape)


def integrals(degrees, rows, bins, center, radius=1.0, bin_width=1.0, source_distance=1e9,
              detector_distance=0.0, **_):
    row, angle, k = np.meshgrid(np.arange(rows), np.radians(degrees), np.arange(bins),
                                indexing="ij", sparse=True)
    along, up = (k - center) * bin_width, (row - rows // 2) * bin_width
    far = source_distance + detector_distance
    total = 0
    for (x, y, z), width, peak in BLOBS:
        side = radius * (x * np.cos(angle) + y * np.sin(angle))
        depth = source_distance + radius * (y * np.cos(angle) - x * np.sin(angle))
        height = radius * z * (rows > 1)
        cross = ((side * far - depth * along) ** 2 + (height * far - depth * up) ** 2
                 + (side * up - height * along) ** 2)
        squares = cross / (far ** 2 + along ** 2 + up ** 2)
        total += (peak * width * radius * np.sqrt(2 * np.pi)
                  * np.exp(-squares / (2 * (width * radius) ** 2)))
    return total


def write_scan(path, absorption, degrees, order=(1, 0, 2), dead=(), **replaced):
    """`absorption` is rows x angles x bins. An array that is replaced by None is left out."""
    rng = np.random.default_rng(5)
    shape = (len(absorption), 1, absorption.shape[2])
    gain, dark = rng.uniform(2e4, 4e4, shape), rng.uniform(80, 120, shape)
    for row, k in dead:
        gain[row, 0, k] = 0
    arrays = dict(data=dark + gain * np.exp(-absorption), data_dark=dark + [[[-1], [1]]],
                  data_white=dark + gain + [[[-9], [0], [9]]])
    arrays = {name: array.transpose(order) for name, array in arrays.items()}
    with h5py.File(path, "w") as file:
        for name, array in {**arrays, "theta": degrees, **replaced}.items():
            if array is not None:
                file["exchange/" + name] = array
    return gain
