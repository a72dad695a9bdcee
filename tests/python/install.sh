#!/usr/bin/env bash
# Makes the package's source archive, installs it in a new environment outside the checkout, and
# tests it there with the newest NumPy, scikit-learn and PyLops. It needs PyPI.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
"${PYTHON:-/usr/bin/python3}" -m venv environment
pip=(environment/bin/pip install --quiet --no-compile --disable-pip-version-check)
"${pip[@]}" build pytest pylops scikit-learn
environment/bin/python -m build --sdist --outdir . "$root/src/python" >/dev/null
# Without optimisation it builds in a third of the time.
"${pip[@]}" --config-settings=cmake.build-type=Debug abpg-*.tar.gz
unset PYTHONPATH
environment/bin/python -B -m pytest -q -p no:cacheprovider -k 'estimators or seismic' \
  "$root"/tests/python/test_{estimators,manual}.py
