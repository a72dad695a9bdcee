#!/usr/bin/env bash
# Installs what is missing, and builds into build/ (or $ABPG_BUILD).
# usage: cmake/setup.sh [program|tests|ci] [CMake options]
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${ABPG_BUILD:-$root/build}
level=${1:-program}
shift || true

packages=(gcc make cmake pkg-config openmpi-bin libopenmpi-dev libpetsc-real-dev libopenblas-dev
  libscalapack-openmpi-dev libjansson-dev zlib1g-dev libhdf5-openmpi-dev
  libmatio-dev libzip-dev libbz2-dev libtiff-dev libpng-dev libfftw3-dev libcfitsio-dev gnuplot-nox)
for_tests=(g++ git file dpkg-dev libcmocka-dev python3-pytest python3-numpy
  python3-scipy python3-h5py python3-skimage python3-tifffile python3-astropy)
for_ci=(clang clang-format clang-tidy libclang-rt-dev shellcheck flake8 mypy slurm-wlm munge
  libpetsc64-real-dev python3-sklearn)
case $level in
  program) ;;
  tests) packages+=("${for_tests[@]}") ;;
  ci) packages+=("${for_tests[@]}" "${for_ci[@]}") ;;
  *) echo "usage: $0 [program|tests|ci] [CMake options]" >&2 && exit 2 ;;
esac

install_missing() {
  local package missing=() as_root=()
  for package in "${packages[@]}"; do
    if [[ $package == gnuplot-nox ]] && command -v gnuplot >/dev/null; then continue; fi
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
      echo "Ask an administrator to run: apt-get install ${missing[*]}" >&2
      return 0
    fi
    as_root=(sudo)
  fi
  echo "Installing with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

name_requirements() {
  echo "abpg needs a C compiler, CMake, pkg-config, Open MPI, PETSc 3.18 or later (found by" \
    "pkg-config, or PETSC_DIR and PETSC_ARCH), ScaLAPACK, Random123, Jansson and zlib." \
    "HDF5, matio, libzip, libbz2, libtiff, libpng, CFITSIO and FFTW are optional. Load or install them," \
    "and run this again." >&2
}

# Someone who names a PETSc has their own MPI and libraries too.
if command -v apt-get >/dev/null && [[ -z ${PETSC_DIR:-} ]]; then install_missing; fi

options=("$@")
[[ $level == program ]] || options+=(-DABPG_BUILD_TESTS=ON)
mkdir -p "$build"
if ! cmake -S "$root" -B "$build" "${options[@]}" >"$build/setup.log" 2>&1; then
  tail -n 20 "$build/setup.log" >&2
  name_requirements
  exit 1
fi
grep 'abpg: building without' "$build/setup.log" || true
echo "Building in $build"
cmake --build "$build" --parallel "$(nproc)" >>"$build/setup.log"
