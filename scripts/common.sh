# Shared by the scripts in this folder. Source it; it does nothing by itself.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
venv=$root/.venv

say() { echo "${0##*/}: $*" >&2; }

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif [ -t 0 ]; then
        sudo "$@"
    else
        sudo -n "$@"
    fi
}

# apt fails if it is already running, so these scripts take turns.
apt_get() { as_root flock "$root/scripts/common.sh" env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@"; }

# One unreachable third-party source fails the update, yet what follows may still work.
update_package_lists() { apt_get update >&2 || true; }

# Install those of the named Debian packages that are missing.
need_packages() {
    local package missing=()
    for package; do
        [ "$(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    if command -v apt-get >/dev/null; then
        say "installing ${missing[*]}"
        update_package_lists
        apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null && return
    fi
    say "could not install these Debian packages: ${missing[*]}"
    return 1
}

# Print the interpreter for a new .venv: $PYTHON, or else python3. The system's build of the same version
# is preferred if it is complete, since it is optimised and pyenv's is not: the tests take a quarter less time.
choose_python() {
    local version='import sys; print(sys.version_info[:2])'
    local complete='import ensurepip, sysconfig; open(sysconfig.get_path("include") + "/Python.h")'
    if [ -z "${PYTHON:-}" ] && /usr/bin/python3 -c "$complete" 2>/dev/null &&
        [ "$(/usr/bin/python3 -c "$version")" = "$(python3 -c "$version")" ]; then
        echo /usr/bin/python3
    else
        echo "${PYTHON:-python3}"
    fi
}

# Make .venv hold this checkout, with the named extras, built from today's C sources.
need_venv() {
    local extra python stamp stale=
    stamp=$({ echo "$root"; cat "$root/pyproject.toml" "$root"/v4l2yuv/decode/engine/kernels/*.[ch]; } | sha256sum)
    for extra in base "$@"; do
        [ "$(cat "$venv/stamp-$extra" 2>/dev/null)" = "$stamp" ] || stale=1
    done
    [ -z "$stale" ] && return
    say "setting up $venv"
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(choose_python)
        "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv || return
        "$python" -m venv --clear "$venv" || return
    fi
    if ! command -v cc >/dev/null ||
        [ ! -e "$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ]; then
        need_packages gcc libc6-dev python3-dev || say "going on without the C kernels"
    fi
    # The build is optional, so a failed one would otherwise leave the old kernels in use.
    rm -f "$root"/v4l2yuv/decode/engine/native*.so
    # ccache's folder of compilers, where there is one, makes a rebuild compile only what has changed.
    PATH=/usr/lib/ccache:$PATH CCACHE_NOHASHDIR=1 "$venv/bin/pip" install --quiet --disable-pip-version-check \
        --editable "$root${1:+[$(IFS=,; echo "$*")]}" </dev/null >&2 || return
    for extra in base "$@"; do
        echo "$stamp" >"$venv/stamp-$extra"
    done
}
