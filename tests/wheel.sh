#!/usr/bin/env bash
# Build the wheel, install it alone, and run the main job in an empty folder.
set -euo pipefail
python=${PYTHON:-python3}
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

"$python" -m venv "$folder/venv"
install() { "$folder/venv/bin/pip" install --quiet --disable-pip-version-check --no-compile "$@"; }

# The tools that build it stay out of the environment, so that they cannot hide a missing dependency.
install --target "$folder/tools" build "hatchling>=1.27"
PYTHONPATH=$folder/tools "$folder/venv/bin/python" -m build --no-isolation --outdir "$folder/dist" "$(dirname "$0")/.." >/dev/null
install "$folder"/dist/*.whl

mkdir "$folder/empty"
cd "$folder/empty"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
PATH=$folder/venv/bin:$PATH
fnarx --version
python -c "import importlib.resources as r; assert (r.files('fnarx_cli') / 'py.typed').is_file()"
fnarx simulate wind-building --traces 8 --duration 60 --seed 1 -o train.h5
fnarx simulate wind-building --traces 4 --duration 60 --seed 2 -o test.h5
fnarx init train.h5 -o wind.yaml --set preset=paper --set features.memory=1 --set basis.degree=1
fnarx fit wind.yaml >/dev/null
test -s wind.report.html
fnarx forecast wind.model.h5 test.h5 -o - | fnarx evaluate --fail-above 0.01
