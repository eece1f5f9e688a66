#!/bin/sh
# Runs a command in a CPU group of its own, as the unit and containers run the server. Outside any,
# the kernel may share the processors out by session, and each checker has one.
set -u
root=/sys/fs/cgroup
if [ -e "$root/cpu/cgroup.procs" ]; then
  root=$root/cpu
elif ! grep -qsw cpu "$root/cgroup.subtree_control"; then
  root=
fi
group=$root/mandos-bench-$$
if [ -z "$root" ] || ! mkdir "$group"; then
  echo "No CPU group can be made here, so this runs in the one that it was started in." >&2
  exec "$@"
fi
trap 'rmdir "$group"' EXIT
trap exit INT TERM
sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$group" "$@"
