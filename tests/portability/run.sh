#!/usr/bin/env bash
# Runs the smoke test on Windows' Python under Wine, and on aarch64 Linux under qemu.
# It needs Debian or Ubuntu on x86-64, and micromamba. Name `windows` or `aarch64` to run only one.
set -euo pipefail
cd "$(dirname "$0")/../.."
tools="$PWD/.tools/portability"
smoke="$PWD/tests/portability/smoke.py"
pip=("${PIP_PYTHON:-$PWD/.venv/bin/python}" -m pip --quiet)

packages=(wine wine64 qemu-user libc6-arm64-cross)
if ! dpkg -s "${packages[@]}" > /dev/null 2>&1; then
    echo "Install these first: apt-get install ${packages[*]}" >&2
    exit 1
fi

rm -rf build "$tools/wheel"
"${pip[@]}" wheel --no-deps --wheel-dir "$tools/wheel" .
wheel=$(echo "$tools"/wheel/*.whl)

# Gives a system its Python and our wheel: install PLATFORM SITE_PACKAGES WHEEL_TAG...
install() {
    local prefix="$tools/$1" target="$tools/$1/$2" tags=("${@:3}")
    local options=(--target "$target" --python-version 3.12 --only-binary :all: --upgrade)
    if [ ! -e "$prefix/ready" ]; then
        micromamba create --yes --quiet --prefix "$prefix" --platform "$1" -c conda-forge python=3.12
        # pip reads markers for this system, and so leaves out colorama, which Windows needs.
        "${pip[@]}" install "${options[@]}" "${tags[@]/#/--platform=}" "$wheel" colorama starlette uvicorn
        touch "$prefix/ready"
    fi
    "${pip[@]}" install "${options[@]}" --no-deps "$wheel"
}

if [ "${1:-windows}" = windows ]; then
    install win-64 Lib/site-packages win_amd64
    # Wine's own C library lacks functions that NumPy calls, so take the one beside Python.
    # Its WMI is incomplete too, and Python does without.
    export WINEPREFIX="$tools/wine" WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;wbemprox=d"
    wine winecfg -v win10 < /dev/null
    wine "$tools/win-64/python.exe" "$smoke" < /dev/null 2>&1 | cat
fi

if [ "${1:-aarch64}" = aarch64 ]; then
    install linux-aarch64 lib/python3.12/site-packages manylinux_2_{28,27}_aarch64 manylinux2014_aarch64
    # Python starts others as sys.executable, which must go through qemu too.
    python="$tools/linux-aarch64/bin/emulated"
    cat > "$python" << EOF
#!/bin/sh
exec qemu-aarch64 -L /usr/aarch64-linux-gnu -0 "$python" "$tools/linux-aarch64/bin/python3.12" "\$@"
EOF
    chmod +x "$python"
    "$python" "$smoke"
fi
