#!/bin/sh
# Run a command with the kernels that were compiled into the folder `kernels` beside this script.
set -u

# Code for a family of processors serves on other machines than the one that built the image.
if [ -z "${NUMBA_CPU_NAME:-}" ]; then
    export NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=
    grep -qw avx2 /proc/cpuinfo && NUMBA_CPU_NAME=x86-64-v3
fi

# numba reads its cache only where it can also write.
kernels=$(dirname "$0")/kernels
if [ -d "$kernels" ] && [ ! -d "$NUMBA_CACHE_DIR" ]; then
    cp -R "$kernels" "$NUMBA_CACHE_DIR"
fi
exec "$@"
