# Sourced by the scripts here. It moves into a temporary copy of the work tree, without the files
# that git ignores, so that every run starts clean and leaves nothing behind.
set -euo pipefail

unset PYTHONPATH
# Most of the installed modules are never imported, so pip need not compile them.
export PIP_COMPILE=0 PIP_DISABLE_PIP_VERSION_CHECK=1 OPENBLAS_NUM_THREADS=1

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$(dirname "${BASH_SOURCE[0]}")/.."
mkdir "$scratch/checkout"
git ls-files -z --cached --others --exclude-standard |
    while IFS= read -r -d '' file; do
        if [[ -e $file ]]; then printf '%s\0' "$file"; fi
    done |
    tar --null -T - -cf - | tar -xf - -C "$scratch/checkout"
cd "$scratch/checkout"

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }
