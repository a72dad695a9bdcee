#!/usr/bin/env bash
# Builds abpg for SimGrid's simulated MPI, into build-simulated/ (or $ABPG_SIMULATED).
# All ranks of a simulation share one process, and SimGrid gives each its own copy of the program's
# global variables. So hypre, PT-Scotch and PETSc are built from the distribution's sources and
# linked into the program. Each is built once, in about 15 minutes on two cores for all.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${ABPG_SIMULATED:-$root/build-simulated}
mkdir -p "$build"
build=$(cd "$build" && pwd)
prefix=$build/libraries
log=$build/setup.log
cores=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
flags="-O2 -fPIC -DSMPI_NO_OVERRIDE_MALLOC=1 -I$prefix/include -I$prefix/include/smpi"
packages=(gcc g++ make cmake pkg-config python3 python3-pip python3-venv dpkg-dev bison flex
  libboost-dev libopenblas-dev libjansson-dev zlib1g-dev)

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
  apt-get "${options[@]}" source "$1"
  cd "$1"-*/
}

# Before release 3.33, as in Debian 12, a message takes longer the more there have been.
build_simgrid() {
  python3 -m pip download --no-deps --no-binary simgrid simgrid==3.35
  tar xf simgrid-*.tar.gz
  # Precompiled headers and less optimisation save most of its build's time.
  cat >>simgrid-3.35/CMakeLists.txt <<'END'
target_precompile_headers(simgrid PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:<simgrid/s4u.hpp$<ANGLE-R>>")
set_source_files_properties(src/xbt/xbt_misc.cpp PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
END
  cmake -S simgrid-*/ -B made -Denable_{lto,python,fortran,model-checking,debug,compile_optimizations}=OFF \
    -DCMAKE_BUILD_TYPE=Quick -DCMAKE_CXX_FLAGS_QUICK="-O1 -g0 -w"
  cmake --build made --parallel "$cores" --target smpimain
  cp -r simgrid-*/include made/include "$prefix"
  cp -P made/lib/libsimgrid.so* made/lib/simgrid/smpimain "$prefix/lib"
}

build_scotch() {
  enter_sources scotch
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
LDFLAGS = -L$prefix/lib -lsimgrid -lm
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
  enter_sources hypre
  cd src
  ./configure --prefix="$prefix" --disable-fortran --without-superlu --without-fei --without-mli \
    --with-MPI-include="$prefix/include/smpi" --with-MPI-libs=simgrid --with-MPI-lib-dirs="$prefix/lib" \
    CC=gcc CXX=g++ CFLAGS="$flags" CXXFLAGS="$flags"
  make -j "$cores" install
  # Debian's patches leave a placeholder in the name.
  [[ -e $prefix/lib/libHYPRE.a ]] || mv "$prefix"/lib/libHYPRE*.a "$prefix/lib/libHYPRE.a"
}

# PETSc's configure cannot run a program of SimGrid's, hence --with-batch.
build_petsc() {
  enter_sources petsc
  unset PETSC_DIR PETSC_ARCH
  python3 configure --prefix="$prefix" --with-cc=gcc --with-cxx=g++ --with-fc=0 --with-batch=1 \
    --with-mpi-include="[$prefix/include/smpi,$prefix/include]" \
    --with-mpi-lib="-L$prefix/lib -lsimgrid -lm" --with-shared-libraries=0 \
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
export LD_LIBRARY_PATH=$prefix/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
for library in simgrid scotch hypre petsc; do
  [[ ! -e $prefix/$library.built ]] || continue
  echo "Building $library for the simulator"
  rm -rf "${build:?}/sources"
  mkdir "$build/sources"
  (
    cd "$build/sources"
    "build_$library"
  ) >>"$log" 2>&1
  touch "$prefix/$library.built"
done
rm -rf "${build:?}/sources"
(build_abpg) >>"$log" 2>&1
