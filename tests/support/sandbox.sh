#!/bin/sh
# Runs a command with a network, process table, /run, /dev/shm and user database of its own. Whatever it
# starts ends with it.
set -eu
if [ "${1-}" != --inside ]; then
  if [ "$(id -u)" != 0 ]; then
    echo "Tests against real peers make namespaces and change user, so they must run as root." >&2
    exit 1
  fi
  exec unshare --net --mount --pid --uts --fork --mount-proc --kill-child sh "$0" --inside "$@"
fi
shift
export PATH="$PATH:/usr/sbin:/sbin" MANDOS_TEST_SANDBOX=1 TMPDIR=/run/tmp
unset DBUS_SYSTEM_BUS_ADDRESS NOTIFY_SOCKET
mount -t tmpfs -o mode=755 tmpfs /run
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /dev/shm
# The server reads Avahi's configuration, and tests write it.
[ ! -d /etc/avahi ] || mount -t tmpfs -o mode=755 tmpfs /etc/avahi
mkdir -m 1777 /run/tmp
mkdir /run/dbus
for file in passwd group; do grep -v '^_mandos:' "/etc/$file" >"/run/$file"; done
echo '_mandos:x:64123:64123::/nonexistent:/bin/false' >>/run/passwd
echo '_mandos:x:64123:' >>/run/group
for file in passwd group; do mount --bind "/run/$file" "/etc/$file"; done
ip link set lo up
# This shell stays as process 1, to reap orphans.
"$@"
exit
