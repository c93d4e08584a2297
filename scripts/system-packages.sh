#!/bin/sh
# Install those of the named Debian packages that are missing, after saying which.
set -eu

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu. If a library is missing, install your system's own for: $*" >&2
    exit 0
fi

# What is provided counts too: newer releases have libglib2.0-0 under another name.
present=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' | grep '^installed' | tr ' ,' '\n\n')
missing=
for package; do
    echo "$present" | grep -qxF "$package" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing these system packages with apt-get:$missing" >&2
as_root=
if [ "$(id -u)" != 0 ]; then
    as_root=sudo
    if ! command -v sudo >/dev/null; then
        echo "That needs root, and there is no sudo. As root, run: apt-get install$missing" >&2
        exit 1
    fi
fi
# One unreachable third-party source must not stop the installation.
$as_root apt-get update -qq || true
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing || {
    echo "apt-get failed. On Ubuntu the radio drivers are in the universe repository, which" >&2
    echo "this switches on: sudo add-apt-repository universe" >&2
    exit 1
}
