#!/usr/bin/env bash
# Builds abpg for SimGrid's simulated MPI, into build-simulated/ (or $ABPG_SIMULATED).
# All ranks of a simulation share one process, and SimGrid gives each its own copy of the program's
# global variables. So hypre, PT-Scotch and PETSc are built from the distribution's sources and
# linked into the program. Each is built once.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${ABPG_SIMULATED:-$root/build-simulated}
mkdir -p "$build"
build=$(cd "$build" && pwd)
prefix=$build/libraries
log=$build/setup.log
cores=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
flags="-O2 -fPIC -DSMPI_NO_OVERRIDE_MALLOC=1 -I/usr/include/smpi"
packages=(gcc g++ make cmake pkg-config python3 dpkg-dev bison flex libsimgrid-dev libopenblas-dev
  libjansson-dev zlib1g-dev)

fail() {
  echo "$*" >&2
  exit 1
}

install_packages() {
  local package missing=() as_root=()
  command -v apt-get >/dev/null || fail "the simulator is built from Debian's or Ubuntu's packages"
  for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if (($(id -u) != 0)); then as_root=(sudo); fi
  echo "Installing with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Enters the unpacked sources of a package. apt gets lists of its own, so the system's stay as they are.
enter_sources() {
  local apt=$build/apt file
  local options=(-o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$apt/sources"
    -o "Dir::State::Lists=$apt/lists" -o "Dir::Cache=$apt/cache")
  if [[ ! -e $apt/updated ]]; then
    mkdir -p "$apt"/{sources,lists/partial,cache}
    for file in /etc/apt/sources.list /etc/apt/sources.list.d/{debian,ubuntu}.sources; do
      [[ -r $file ]] || continue
      sed -E 's/^(Types: )?deb( |$)/\1deb-src\2/' "$file" >"$apt/sources/${file##*/}"
    done
    apt-get "${options[@]}" update
    touch "$apt/updated"
  fi
  rm -rf "${build:?}/sources/$1"
  mkdir -p "$build/sources/$1"
  cd "$build/sources/$1"
  apt-get "${options[@]}" source "$1"
  cd "$1"-*/
}

build_scotch() {
  cd src
  cat >Makefile.inc <<END
LIB = .a
OBJ = .o
MAKE = make
AR = ar
ARFLAGS = -ruv
CAT = cat
CCS = gcc
CCP = gcc
CCD = gcc
CFLAGS = $flags -DCOMMON_RANDOM_FIXED_SEED -DSCOTCH_RENAME -DIDXSIZE64 -Drestrict=__restrict
LDFLAGS = -lsimgrid -lm
CP = cp
FLEX = flex
BISON = bison
LN = ln
MKDIR = mkdir -p
MV = mv
RANLIB = ranlib
END
  mkdir -p ../{include,lib}
  make -j "$cores" libscotch
  make -j "$cores" libptscotch
  cp ../include/*.h "$prefix/include"
  cp ../lib/*.a "$prefix/lib"
}

build_hypre() {
  cd src
  ./configure --prefix="$prefix" --disable-fortran --without-superlu --without-fei --without-mli \
    --with-MPI-include=/usr/include/smpi --with-MPI-libs=simgrid --with-MPI-lib-dirs=/usr/lib \
    CC=gcc CXX=g++ CFLAGS="$flags" CXXFLAGS="$flags"
  make -j "$cores" install
  # Debian's patches leave a placeholder in the name.
  [[ -e $prefix/lib/libHYPRE.a ]] || mv "$prefix"/lib/libHYPRE*.a "$prefix/lib/libHYPRE.a"
}

# PETSc's configure cannot run a program of SimGrid's, hence --with-batch.
build_petsc() {
  unset PETSC_DIR PETSC_ARCH
  python3 configure --prefix="$prefix" --with-cc=gcc --with-cxx=g++ --with-fc=0 --with-batch=1 \
    --with-mpi-include=/usr/include/smpi --with-mpi-lib="-lsimgrid -lm" --with-shared-libraries=0 \
    --with-debugging=0 --with-x=0 --with-blaslapack-lib=-lopenblas --known-64-bit-blas-indices=0 \
    --with-hypre-dir="$prefix" --with-ptscotch-include="$prefix/include" \
    --with-ptscotch-lib="-L$prefix/lib -lptscotch -lptscotcherr -lscotch -lscotcherr" \
    COPTFLAGS="$flags" CXXOPTFLAGS="$flags" CPPFLAGS=-DSMPI_NO_OVERRIDE_MALLOC=1 \
    CXXPPFLAGS=-DSMPI_NO_OVERRIDE_MALLOC=1
  make MAKE_NP="$cores" all
  make install
}

build_abpg() {
  PETSC_ARCH='' cmake -S "$root" -B "$build" -DABPG_SIMULATED=ON -DPETSC_DIR="$prefix"
  cmake --build "$build" --parallel "$cores" --target abpg_simulated
}

install_packages
mkdir -p "$prefix"/{include,lib}
: >"$log"
trap 'tail -n 20 "$log" >&2; echo "The build failed; see $log" >&2' ERR
for library in scotch hypre petsc; do
  [[ ! -e $prefix/$library.built ]] || continue
  echo "Building $library for SimGrid"
  (
    enter_sources "$library"
    "build_$library"
  ) >>"$log" 2>&1
  touch "$prefix/$library.built"
  rm -rf "${build:?}/sources/$library"
done
(build_abpg) >>"$log" 2>&1
