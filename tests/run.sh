#!/usr/bin/env bash
# Installs what is missing, builds, and runs the tests. Arguments go to ctest.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
"$root/cmake/setup.sh" tests
cd "${ABPG_BUILD:-$root/build}"
if [[ -d conda ]]; then PATH=$PWD/conda/bin:$PATH; fi
exec ctest --parallel "$(nproc)" --output-on-failure --no-tests=error "$@"
