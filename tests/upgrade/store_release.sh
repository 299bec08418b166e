#!/usr/bin/env bash
# Store what a release writes, for the tests of all later releases.
#
#   tests/upgrade/store_release.sh CHECKOUT PYTHON
#
# CHECKOUT holds that release. Needs root: the runs get a host name and a folder of their own, so
# that nothing of the machine ends up in the files. Run it when the release is made, since
# reviewed.py talks to the server as today's page does.
set -euo pipefail
[ -n "${APART:-}" ] || APART=1 exec unshare --uts --mount "$0" "$@"
here=$(realpath "$(dirname "$0")") python=$(realpath --no-symlinks "$2")
PYTHONPATH=$(realpath "$1")
export PYTHONPATH
hostname example
mount -t tmpfs tmpfs /srv
cd /srv
sled() { "$python" -c 'from sled_dask.cli.main import program; program()' "$@"; }
version=$(sled --version | cut -d' ' -f2)

sled run --out sample --limit 1
"$python" - <<'PYTHON'
from pathlib import Path
from PIL import Image

for path in sorted(Path("sample/synthetic-sample").glob("*/synthetic_[0-3]*")):
    Path("input", path.parent.name).mkdir(parents=True, exist_ok=True)
    how = Image.NEAREST if path.parent.name == "masks" else Image.BOX
    Image.open(path).resize((128, 96), how).save(Path("input", path.parent.name, path.name))
Path("input/images/cut.png").write_bytes(Path("input/images/synthetic_0.png").read_bytes()[:500])
PYTHON
rm -r sample

sled run input --out finished --block-size 2 || [ $? = 1 ]
sled run input --out paper --preset paper --width 192 --height 144 --scales 200,400 || [ $? = 1 ]
sled evaluate finished --truth input/masks --out evaluated
printf 'inputs = ["input/images/synthetic_0.png"]\ntruth = "input/masks"\n' > sweep.toml
printf 'out = "sweep"\n[sweep]\nscales = [200, "200,300"]\n' >> sweep.toml
sled run --job sweep.toml

network() { # FUNCTION PATH
    "$python" -c "import pathlib, runpy; runpy.run_path('$here/../method/networks.py')['$1'](pathlib.Path('$2'))"
}
network small_network dark.onnx
sled run input --out network --method onnx --model dark.onnx || [ $? = 1 ]
"$python" "$here/reviewed.py"

network tiny_backbone tiny
sled learn reviewed --examples exported/masks --backbone tiny --to clinic.model
sled run input --out learned --learned clinic.model || [ $? = 1 ]
rm -r tiny {reviewed,stacked}/.sled/review-address-*

setsid "$python" -m sled_dask.run input --out killed --block-size 1 --workers 1 &
until [ -e killed/.sled/records/1-1.json ]; do sleep 0.002; done
kill -KILL -- "-$!"
wait || true
rm -r killed/.sled/keys-*  # A private key, however useless, is not for a repository.

tar --create --xz --file "$here/$version.tar.xz" --owner=0 --group=0 -- *
