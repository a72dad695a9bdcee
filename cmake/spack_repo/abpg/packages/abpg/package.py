"""The recipe for Spack 1.0 and later. It builds the checkout that it lies in."""
from pathlib import Path
from typing import List

from spack.package import depends_on, variant, version  # type: ignore[import]
from spack_repo.builtin.build_systems.cmake import CMakePackage  # type: ignore[import]

# Each variant, with its package and the endings of its ABPG_WITH_ options.
OPTIONAL = {
    "hdf5": ("hdf5@1.10:", ["HDF5"]),
    "matio": ("matio", ["MATIO"]),
    "zip": ("libzip", ["ZIP"]),
    "bzip2": ("bzip2", ["BZIP2"]),
    "tiff": ("libtiff@4.1:", ["TIFF"]),
    "png": ("libpng", ["PNG"]),
    "fits": ("cfitsio", ["CFITSIO"]),
    "fftw": ("fftw@3: precision=float,double", ["FFTW", "FFTWF"]),
}


class Abpg(CMakePackage):  # type: ignore[misc]
    """A distributed solver for large inverse problems, min loss(Ax) + penalties."""

    git = Path(__file__).resolve().parents[5].as_uri()

    version("main", branch="main")

    depends_on("c", type="build")
    depends_on("cmake@3.18:", type="build")
    depends_on("pkgconfig", type="build")
    depends_on("petsc@3.18: +mpi +double +shared ~complex")
    depends_on("mpi")
    depends_on("scalapack")
    depends_on("lapack")
    depends_on("iconv")
    depends_on("jansson@2.13:")
    depends_on("zlib-api")

    for feature, (library, _) in OPTIONAL.items():
        variant(feature, default=True, description=f"Build with {feature}")
        depends_on(library, when=f"+{feature}")

    def cmake_args(self) -> List[str]:
        return [
            self.define("PETSC_DIR", self.spec["petsc"].prefix),
            self.define("MPI_C_COMPILER", self.spec["mpi"].mpicc),
            self.define("SCALAPACK_LIBRARY", self.spec["scalapack"].libs.joined(";")),
            *(self.define_from_variant(f"ABPG_WITH_{ending}", feature)
              for feature, (_, endings) in OPTIONAL.items() for ending in endings),
        ]
