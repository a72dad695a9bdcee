#!/usr/bin/env bash
# Installs what is missing, and builds into build/ (or $ABPG_BUILD).
# usage: cmake/setup.sh [program|tests|ci] [CMake options]
# ABPG_PACKAGES=apt|conda|none says where the libraries come from; ABPG_MPI=mpich changes conda's MPI.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${ABPG_BUILD:-$root/build}
source=${ABPG_PACKAGES:-}
mpi=${ABPG_MPI:-openmpi}
level=${1:-program}
shift || true

packages=(gcc make cmake pkg-config openmpi-bin libopenmpi-dev libpetsc-real-dev libopenblas-dev
  libscalapack-openmpi-dev libjansson-dev zlib1g-dev libhdf5-openmpi-dev
  libmatio-dev libzip-dev libbz2-dev libtiff-dev libpng-dev libfftw3-dev libcfitsio-dev gnuplot-nox)
for_tests=(g++ git file dpkg-dev libcmocka-dev python3-pytest python3-numpy
  python3-scipy python3-h5py python3-skimage python3-tifffile python3-astropy python3-pywt
  python3-dev python3-cffi python3-mpi4py python3-petsc4py-real python3-sklearn)
for_ci=(clang clang-format clang-tidy libclang-rt-dev shellcheck flake8 mypy slurm-wlm munge
  libpetsc64-real-dev python3-venv)
case $level in
  program) ;;
  tests) packages+=("${for_tests[@]}") ;;
  ci) packages+=("${for_tests[@]}" "${for_ci[@]}") ;;
  *) echo "usage: $0 [program|tests|ci] [CMake options]" >&2 && exit 2 ;;
esac

if [[ ! $source =~ ^(apt|conda|none|)$ || ! $mpi =~ ^(openmpi|mpich)$ ]]; then
  echo "ABPG_PACKAGES must be apt, conda or none, and ABPG_MPI openmpi or mpich" >&2
  exit 2
fi
options=("$@")
[[ $level == program ]] || options+=(-DABPG_BUILD_TESTS=ON)
mkdir -p "$build"
build=$(cd "$build" && pwd)
environment=$build/conda
conda=$(type -P micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}" | sed -n 1p) || true

# Someone who is no administrator is spared sudo's prompt where conda can serve.
may_sudo() {
  command -v sudo >/dev/null || return 1
  [[ -z $conda || $source == apt || " $(id -Gn) " =~ \ (sudo|admin|wheel)\  ]] || sudo -n true 2>/dev/null
}

# Leaves in $missing what it has no right to install.
install_by_apt() {
  local package as_root=()
  for package in "${packages[@]}"; do
    if [[ $package == gnuplot-nox ]] && command -v gnuplot >/dev/null; then continue; fi
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if (($(id -u) != 0)); then
    may_sudo || return 0
    as_root=(sudo)
  fi
  echo "Installing with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
  missing=()
}

# The environment keeps a copy of its file, which marks it as complete and shows when it is outdated.
install_by_conda() {
  local wanted=$build/environment.yml installed=$environment/environment.yml create=(env create)
  if [[ -z ${ABPG_MPI:-} ]] && grep -qsx '  - mpich' "$installed"; then mpi=mpich; fi
  sed "s/^  - openmpi$/  - $mpi/" "$root/cmake/environment.yml" >"$wanted"
  if ! cmp -s "$wanted" "$installed"; then
    [[ -n $conda ]] || give_up
    echo "Installing conda-forge's packages into $environment"
    rm -rf "$environment" "$build/CMakeCache.txt" "$build/CMakeFiles"
    if [[ ${conda##*/} != conda ]]; then create=(create --yes); fi
    if ! "$conda" "${create[@]}" --prefix "$environment" --file "$wanted" >"$build/setup.log" 2>&1; then
      tail -n 20 "$build/setup.log" >&2
      exit 1
    fi
    cp "$wanted" "$installed"
  fi
  # Modules and flags that are meant for the system's libraries would be mixed in.
  unset CFLAGS CPATH C_INCLUDE_PATH LDFLAGS LIBRARY_PATH LD_LIBRARY_PATH PKG_CONFIG_PATH CMAKE_PREFIX_PATH
  export PATH=$environment/bin:$PATH CC=$environment/bin/cc PETSC_DIR=$environment PETSC_ARCH=
}

configure() {
  cmake -S "$root" -B "$build" "${options[@]}" >"$build/setup.log" 2>&1
}

give_up() {
  if ((${#missing[@]})); then echo "Ask an administrator to run: apt-get install ${missing[*]}" >&2; fi
  echo "abpg needs a C compiler, CMake, pkg-config, MPI, PETSc 3.18 or later (found by pkg-config," \
    "or PETSC_DIR and PETSC_ARCH), ScaLAPACK, Jansson and zlib. Load or install them, and run this" \
    "again. Or put micromamba, mamba or conda on the PATH, and this installs them without root." >&2
  exit 1
}

missing=()
if [[ -z $source && (-e $environment/environment.yml || -n ${ABPG_MPI:-}) ]]; then source=conda; fi
# Someone who names a PETSc has their own MPI and libraries too.
if [[ -z $source && -n ${PETSC_DIR:-} ]]; then source=none; fi
if [[ $source == conda ]]; then
  install_by_conda
elif [[ $source != none ]] && command -v apt-get >/dev/null; then
  install_by_apt
fi

# Where apt has not provided everything, what is installed is tried first, and then conda.
fall_back() {
  [[ -z $source && -n $conda && ${options[*]} != *PETSC_DIR* ]] || return 1
  ! grep -qs '^PETSC_DIR:.*=.' "$build/CMakeCache.txt" || return 1
  ((${#missing[@]})) || ! command -v apt-get >/dev/null
}
configured=yes
configure || configured=
if [[ -z $configured ]] && fall_back; then
  missing=()
  install_by_conda
  if configure; then configured=yes; fi
fi
if [[ -z $configured ]]; then
  tail -n 20 "$build/setup.log" >&2
  give_up
fi
grep 'abpg: building without' "$build/setup.log" || true
echo "Building in $build"
cmake --build "$build" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" >>"$build/setup.log"
