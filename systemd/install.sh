#!/usr/bin/env bash
# Installs or upgrades gnssd as a systemd service. The configuration and the data are kept.
# With DESTDIR set, it only lays the files out under that folder, as for a package.
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}

fail() {
    echo "install.sh: $1" >&2
    exit 1
}

if [ -z "$root" ]; then
    [ "$(id -u)" = 0 ] || fail "run this as root"
    python3 -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "needs Python 3.11 or later, with venv (on Debian: apt install python3-venv)"
    getent group dialout >/dev/null || groupadd --system dialout
    getent passwd gnssd >/dev/null ||
        useradd --system --user-group --home-dir /var/lib/gnssd --shell /usr/sbin/nologin gnssd
    umask 022
    python3 -m venv /opt/gnssd
    /opt/gnssd/bin/pip install --quiet "${source}[cluster,plots]"
    ln -sf /opt/gnssd/bin/gnssd /usr/local/bin/gnssd
fi

install -d -m 755 "$root/etc/gnssd"
install -d -m 700 "$root/etc/gnssd/credentials"
install -D -m 644 -t "$root/etc/systemd/system" "$source"/systemd/gnssd{,-node@}.service
config=$root/etc/gnssd/gnssd.yaml
[ -e "$config" ] || install -m 640 "$source/config/station.yaml" "$config"
[ -z "$root" ] || exit 0

chgrp gnssd "$config"
systemctl daemon-reload
if systemctl is-active --quiet gnssd 'gnssd-node@*'; then
    gnssd check --config "$config" >/dev/null
    systemctl try-restart gnssd 'gnssd-node@*'
    echo "Upgraded and restarted."
else
    echo "Installed. Put your stations in $config, and then:"
    echo "  gnssd check --config $config && systemctl enable --now gnssd"
fi
