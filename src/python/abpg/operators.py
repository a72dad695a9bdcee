"""The library's own operators. Each can be A or a prior's operator, and can be applied."""
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Layout, Shape, c_shape, extents, numbers, read, shape_of, spread, write
from ._matrices import BuiltIn, layouts
from ._native import ffi, lib
from ._ranks import ALONE, Array, Ranks
from ._runtime import Handle, calling, check, communicator


def _real(value: Any, name: str) -> Array:
    array = numbers(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real")
    return array.astype(float)


def _centered(psf: Array, center: Any) -> Array:
    is_peak = isinstance(center, str) and center == "peak"
    indices = np.atleast_1d(np.unravel_index(psf.argmax(), psf.shape) if is_peak else center)
    if indices.shape != (psf.ndim,) or indices.dtype.kind not in "iu":
        raise ValueError(f"psf_center is 'peak' or an index for each axis, not {center!r}")
    with calling(), spread(ALONE, psf, "psf") as vec:
        shape = ffi.new("AbpgShape *", c_shape(psf.shape))
        check(lib.AbpgCenterPsf(indices.tolist(), vec.out, shape))
        return read(vec.value).reshape(shape_of(shape))


class Operator(BuiltIn):
    """`A @ x` and `A.adjoint(b)` keep the shapes, which are `dims` for x and `dimsd` for b.
    `matvec` and `rmatvec` work on flat vectors, so SciPy's `aslinearoperator` takes it."""

    dims: Shape
    dimsd: Shape
    dtype: "np.dtype[Any]" = np.dtype(float)
    _mat: Handle | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.dimsd), math.prod(self.dims)

    def _own(self) -> Handle:
        """Its Mat for this process alone."""
        if self._mat is None:
            self._mat = self._create(ALONE)
            self._mat.close_with(self)
        return self._mat

    def _apply(self, values: ArrayLike, adjoint: bool) -> Array:
        given = numbers(values, "the operand")
        if given.dtype.kind == "c" and self.dtype.kind != "c":
            real, imaginary = (self._apply(part, adjoint) for part in (given.real, given.imag))
            return np.asarray(real + 1j * imaginary)
        with calling(), Handle("Vec") as x, Handle("Vec") as b:
            mat = self._own()
            check(lib.MatCreateVecs(mat.value, x.out, b.out))
            source, target = (b, x) if adjoint else (x, b)
            layout = Layout.of(source.value, self.dimsd if adjoint else self.dims)
            write(layout.part(given, "the operand"), source.value)
            check(lib.AbpgApply(mat.value, adjoint, source.value, 0, target.value))
            return read(target.value)

    def matvec(self, x: ArrayLike) -> Array:
        return self._apply(x, False)

    def rmatvec(self, b: ArrayLike) -> Array:
        return self._apply(b, True)

    def __matmul__(self, x: ArrayLike) -> Array:
        return self.matvec(x).reshape(self.dimsd)

    def adjoint(self, b: ArrayLike) -> Array:
        return self.rmatvec(b).reshape(self.dims)

    def __getstate__(self) -> dict[str, Any]:
        return dict(self.__dict__, _mat=None)

    def __repr__(self) -> str:
        return f"<abpg.{type(self).__name__} from {self.dims} to {self.dimsd}>"


class Convolution(Operator):
    """Blurs an image of this shape by a point spread function.

    The boundary is "zero", "reflect", "periodic" or "free". With the last, x is a scene that is
    larger than the image, and `crop` gives its visible part. `psf_center` is "peak" or the indices
    of the function's centre, which is its middle by default.

    >>> (Convolution(4, [0.25, 0.5, 0.25]) @ [0, 4, 0, 0]).round(6).tolist()
    [1.0, 2.0, 1.0, 0.0]
    """

    _BOUNDARIES = "zero", "reflect", "periodic", "free"

    def __init__(self, shape: int | Sequence[int], psf: ArrayLike, boundary: str = "zero", *,
                 psf_center: str | Sequence[int] | None = None,
                 psf_normalize: bool = False) -> None:
        if boundary not in self._BOUNDARIES:
            raise ValueError(f"boundary is one of {self._BOUNDARIES}, not {boundary!r}")
        self.psf, self.boundary, self.dimsd = _real(psf, "psf"), boundary, extents(shape)
        if psf_normalize:
            if not self.psf.sum() > 0:
                raise ValueError(f"psf_normalize: the psf sums to {self.psf.sum()}")
            self.psf /= self.psf.sum()
        if psf_center is not None:
            self.psf = _centered(self.psf, psf_center)
        margins = np.zeros(len(self.dimsd), int)
        if not 0 < self.psf.ndim <= margins.size:
            raise ValueError(f"psf has {self.psf.ndim} dimensions, and the image {margins.size}")
        margins[-self.psf.ndim:] = np.subtract(self.psf.shape, 1) * (boundary == "free")
        self.dims = extents((margins + self.dimsd).tolist())

    def _create(self, ranks: Ranks) -> Handle:
        mat = Handle("Mat")
        with spread(ranks, self.psf, "psf") as psf:
            check(lib.AbpgMatCreateBlur(c_shape(self.dimsd), psf.value, c_shape(self.psf.shape),
                                        self._BOUNDARIES.index(self.boundary), ffi.NULL, mat.out))
        return mat

    def crop(self, scene: ArrayLike) -> Array:
        with (calling(), spread(ALONE, _real(scene, "the scene"), "the scene") as source,
              spread(ALONE, np.zeros(self.dimsd), "the image") as image):
            check(lib.AbpgFitImage(source.value, c_shape(self.dims), image.value,
                                   c_shape(self.dimsd)))
            return read(image.value).reshape(self.dimsd)


class Projector(Operator):
    """Takes an image to its sinogram, angles x bins, or a volume to rows x angles x bins.

    The angles are in degrees. The beam is parallel unless it has a source's and a detector's
    distance from the axis. The axis meets the bin `center`, which is the middle one by default.

    >>> (Projector((8, 8), [0, 90]) @ np.ones((8, 8)))[:, 4].round(6).tolist()
    [8.0, 8.0]
    """

    def __init__(self, shape: Sequence[int], angles: ArrayLike, *, bins: int | None = None,
                 rows: int | None = None, center: float | None = None, bin_width: float = 1,
                 pixel_size: float = 1, source_distance: float = 0,
                 detector_distance: float = 0) -> None:
        self.dims, self.angles = extents(shape), _real(angles, "angles").ravel()
        stack = self.dims[:-2] if rows is None else (rows,)
        self.dimsd = extents((*stack, self.angles.size, self.dims[-1] if bins is None else bins))
        self.center = float(self.dimsd[-1] // 2 if center is None else center)
        self._lengths = {"binWidth": bin_width, "pixelSize": pixel_size,
                         "sourceDistance": source_distance, "detectorDistance": detector_distance}

    def _beam(self) -> Any:
        beam = ffi.new("AbpgBeam *")
        check(lib.AbpgBeamInitialize(c_shape(self.dims), math.prod(self.dimsd[:-2]),
                                     self.dimsd[-1], beam))
        for field, value in dict(self._lengths, center=self.center).items():
            setattr(beam, field, float(value))
        return beam

    def _create(self, ranks: Ranks) -> Handle:
        mat = Handle("Mat")
        with spread(ranks, self.angles, "angles") as angles:
            check(lib.AbpgMatCreateBeam(c_shape(self.dims), angles.value, self._beam(), mat.out))
        return mat

    def fbp(self, b: ArrayLike) -> Array:
        """Filtered back-projection, or FDK for a cone. It makes a good x0. NaN is interpolated."""
        with calling(), Handle("Vec") as x:
            mat = self._own()
            check(lib.MatCreateVecs(mat.value, x.out, ffi.NULL))
            with layouts(mat, self.dimsd)[0].vector(ALONE, b, "b") as data:
                check(lib.AbpgFilteredBackProjection(mat.value, data.value, ffi.NULL, x.value))
            return read(x.value).reshape(self.dims)

    def find_center(self, b: ArrayLike) -> float:
        """Finds the axis in the sinograms, and makes it this projector's `center`."""
        with (calling(), spread(ALONE, _real(b, "b"), "b") as data,
              spread(ALONE, self.angles, "angles") as angles):
            beam = self._beam()
            check(lib.AbpgFindCenter(data.value, ffi.NULL, angles.value, beam))
        self.center, self._mat = beam.center, None
        return self.center


class Fourier(Operator):
    """The unitary centred Fourier transform of an image, times each of a stack of masks or coils.

    >>> abs(Fourier((2, 2)) @ np.ones((2, 2))).round(6).tolist()
    [[0.0, 0.0], [0.0, 2.0]]
    """

    dtype = np.dtype(complex)

    def __init__(self, shape: int | Sequence[int], masks: ArrayLike | None = None) -> None:
        self.dims = extents(shape)
        self.masks = None if masks is None else numbers(masks, "masks").copy()
        self.dimsd = self.dims if self.masks is None else self.masks.shape
        if self.dimsd[-len(self.dims):] != self.dims:
            raise ValueError(f"masks of the shape {self.dimsd} are no stack of {self.dims} images")

    def _create(self, ranks: Ranks) -> Handle:
        mat = Handle("Mat")
        with Handle("Vec") if self.masks is None else spread(ranks, self.masks, "masks") as masks:
            check(lib.AbpgMatCreateFourier(communicator(ranks), c_shape(self.dims), masks.value,
                                           mat.out))
        return mat


def from_keywords(b: Any, options: dict[str, Any]) -> Operator:
    """The operator that the program's options describe. Those are taken out of `options`."""
    def taken(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    shape = options.pop("shape", None)
    data = numbers(b, "b")[0] if options.get("batch") else numbers(b, "b")
    if "psf" in options:
        return Convolution(data.shape if shape is None else shape,
                           **taken("psf", "boundary", "psf_center", "psf_normalize"))
    if options.pop("fourier", False):
        masks = taken("masks")
        stack = bool(masks) and data.ndim > 2
        return Fourier(data.shape[stack:] if shape is None else shape, **masks)
    if "angles" not in options or data.ndim < 2:
        raise ValueError("without A, give psf, fourier, or angles and a sinogram")
    image = (data.shape[-1],) * 2 if shape is None else extents(shape)
    geometry = taken("angles", "center", "bin_width", "pixel_size", "source_distance",
                     "detector_distance")
    if options.pop("radians", False):
        geometry["angles"] = np.degrees(_real(geometry["angles"], "angles"))
    automatic = geometry.get("center") == "auto" and geometry.pop("center")
    projector = Projector(data.shape[:-2] + image if len(image) == 2 else image,
                          bins=data.shape[-1], rows=len(data) if data.ndim > 2 else None,
                          **geometry)
    if automatic:
        projector.find_center(data)
    return projector


def resolve_words(A: Any, b: Array, options: dict[str, Any]) -> None:
    """Replaces the words that the program takes in place of an array."""
    def has(name: str, word: str) -> bool:
        return isinstance(options.get(name), str) and options[name] == word

    if isinstance(A, Operator) and has("weights", "nonzero") and b.size == A.shape[0]:
        coils = A.shape[0] // A.shape[1] if isinstance(A, Fourier) else 1
        options["weights"] = np.tile(b.reshape(coils, -1).any(0), coils)
    if isinstance(A, Projector) and has("x0", "fbp"):
        options["x0"] = A.fbp(b)
