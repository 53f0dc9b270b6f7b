#!/usr/bin/env bash
# Installs what is missing for each argument: build, demo, test or bench. It says what it installs.
#
# As root it uses apt. For anyone else it unpacks the same Debian packages under
# ~/.local/share/sitewatt, and changes nothing outside the home folder and the checkout.
set -euo pipefail

WASM=wasm32-unknown-unknown
TOOLS=$HOME/.local/share/sitewatt
PATH=$PATH:$TOOLS/bin:/usr/sbin

say() { echo "set-up: $*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null; }

install_packages() {
    has apt-get || fail "there is no apt here: please install $* with your package manager"
    if [ "$(id -u)" = 0 ]; then
        say "installing Debian's $*"
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
    else
        say "unpacking Debian's $* under $TOOLS"
        unpack_packages "$@"
    fi
}

unpack_packages() {
    local apt=(apt-get -qq -o "Dir::State::Lists=$TOOLS/apt/lists" -o "Dir::Cache=$TOOLS/apt/cache"
        -o Debug::NoLocking=1)
    mkdir -p "$TOOLS"/{bin,root,apt/lists/partial,apt/cache/archives/partial}
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --reinstall --no-install-recommends "$@"
    for package in "$TOOLS"/apt/cache/archives/*.deb; do
        dpkg-deb --extract "$package" "$TOOLS/root"
    done
    rm -r "${TOOLS:?}/apt"
    wrap rustc-web bin/rustc
    wrap cargo-web bin/cargo
    wrap mosquitto sbin/mosquitto
    for tool in mosquitto_pub mosquitto_sub mbpoll socat openssl; do wrap "$tool" "bin/$tool"; done
}

# Makes a command of an unpacked program, which needs its libraries pointed out.
wrap() {
    local program=$TOOLS/root/usr/$2 lib=$TOOLS/root/usr/lib arch
    [ -e "$program" ] || return 0
    arch=$(uname -m)-linux-gnu
    printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@"\n' \
        "$lib:$lib/$arch:$TOOLS/root/lib/$arch" "$program" >"$TOOLS/bin/$1"
    chmod +x "$TOOLS/bin/$1"
}

# Takes pairs of a command and the package that holds it.
need() {
    local missing=()
    while [ $# -gt 0 ]; do
        has "$1" || missing+=("$2")
        shift 2
    done
    [ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"
}

is_installed() { dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'; }

setup_build() {
    has cargo || fail "Rust 1.95 or later is needed: see https://rustup.rs"
    [ -d "$(rustc --print target-libdir --target $WASM)" ] && return
    has rustc-web && return
    is_installed rustc-web && is_installed cargo-web && is_installed rust-web-src && return
    say "adding Rust's $WASM target with rustup"
    has rustup && timeout 90 rustup target add $WASM && return
    say "rustup could not add it, so Debian's second Rust compiler will build the plugins"
    install_packages rustc-web cargo-web rust-web-src
}

# The demo runs without a broker too.
setup_demo() {
    has apt-get || has mosquitto || { say "going on without Mosquitto"; return; }
    need mosquitto mosquitto mosquitto_sub mosquitto-clients
}

setup_test() {
    need mosquitto mosquitto mosquitto_sub mosquitto-clients mbpoll mbpoll socat socat openssl openssl
    # Chromium does not run from an unpacked package, so for other users its test skips.
    if [ "$(id -u)" = 0 ] && has apt-get; then need chromium chromium; fi
    install_python .venv tests/peers/requirements.txt
}

setup_bench() {
    has npm || fail "Node-RED, one of the peers, needs Node.js 20 or later, with npm"
    local folder=target/bench wanted=benches/peers/package.json
    install_python $folder/venv benches/peers/requirements.txt
    [ -d $folder/node_modules/node-red ] && cmp -s $wanted $folder/package.json && return
    say "installing the npm packages of $wanted into $folder"
    cp $wanted $folder
    npm install --prefix $folder --silent --no-audit --no-fund --omit=optional --ignore-scripts
}

# Takes a folder for the environment, and its requirements.
install_python() {
    local venv=$1 wanted=$2 pip=("$1/bin/python" -m pip)
    cmp -s "$wanted" "$venv/requirements.txt" && return
    has python3 || fail "Python 3.11 or later is needed"
    say "installing the Python packages of $wanted into $venv"
    if ! python3 -m venv "$venv" 2>/dev/null >&2; then
        # Debian's Python comes without pip, which can be run from its wheel.
        python3 -m venv --without-pip "$venv"
        install_packages python3-pip-whl
        local wheel
        wheel=$(find "$TOOLS/root/usr/share/python-wheels" /usr/share/python-wheels \
            -name 'pip-*.whl' -print -quit 2>/dev/null || true)
        pip=("$venv/bin/python" "$wheel/pip")
    fi
    "${pip[@]}" install --quiet --disable-pip-version-check --requirement "$wanted"
    cp "$wanted" "$venv/requirements.txt"
}

cd "$(dirname "$0")/.."
for purpose in "$@"; do
    case $purpose in
    build) setup_build ;;
    demo) setup_demo ;;
    test) setup_test ;;
    bench) setup_bench ;;
    *) fail "expected build, demo, test or bench, not $purpose" ;;
    esac
done
