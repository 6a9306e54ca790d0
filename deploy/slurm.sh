#!/bin/bash
# One run or experiment, on a Ray cluster that lasts as long as the allocation. Activate popray's environment
# first. That environment and --out must be on a file system that the nodes share:
#
#   sbatch deploy/slurm.sh INSTANCE --out DIR [more flags of popray solve]
#   sbatch deploy/slurm.sh experiment FILE --out DIR [more flags of popray experiment]
#
# Three minutes before the allocation ends, or when the job is preempted, popray saves what it has.
# Submitting the same command again, or a requeue, continues from there.
#
#SBATCH --job-name=popray
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@180
#SBATCH --requeue
#SBATCH --no-kill
set -euo pipefail

# A token for this job alone. srun passes it on in the environment, which other users cannot read.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

# Ray keeps its sockets under RAY_TMPDIR, or else TMPDIR, and a socket's whole path has at most 107 bytes.
if (($(printf %s "${RAY_TMPDIR:=${TMPDIR:-/tmp}}" | wc -c) > 32)); then
    RAY_TMPDIR=/tmp
fi
export RAY_TMPDIR

command=(solve --resume)
if [[ ${1:-} == experiment ]]; then
    command=(experiment) # which always continues
    shift
fi

port=${POPRAY_PORT:-6379}
address=$(hostname):$port
servers=()
trap 'kill "${servers[@]}" 2>/dev/null || true; wait' EXIT

# This script runs on the first node, which is the head. One of its cores is left to popray's driver.
ray start --block --head --port="$port" --include-dashboard=false --num-cpus=$((SLURM_CPUS_ON_NODE - 1)) &
servers+=($!)
# The head passes its health check before a driver can connect, so also try to connect one.
until { ray health-check --address="$address" && python -c "import ray; ray.init('$address')"; } 2>/dev/null; do
    if ! kill -0 "${servers[0]}" 2>/dev/null || ((SECONDS > 300)); then
        echo "Ray's head did not start at $address" >&2
        exit 1
    fi
    sleep 2
done

# Nothing waits for these: the run uses each node once it joins, and survives any that fails.
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --cpu-bind=none \
        --no-kill --kill-on-bad-exit=0 --wait=0 ray start --block --address="$address" &
    servers+=($!)
fi

# In the background, because bash acts on a signal only when no command is in the foreground.
popray "${command[@]}" --address "$address" "$@" &
solver=$!
trap 'kill -TERM "$solver" 2>/dev/null || true' TERM INT

# When a job is preempted, Slurm warns only its steps. So this idle one passes the warning on.
# shellcheck disable=SC2016
srun --overlap --nodes=1 --ntasks=1 --nodelist="$SLURMD_NODENAME" --no-kill \
    sh -c 'trap "kill $0; exit" TERM; while sleep 1; do :; done; kill $0' "$solver" 2>/dev/null &
servers+=($!)

while kill -0 "$solver" 2>/dev/null; do
    wait "$solver" || true # a signal ends the wait, but not yet the run
done
wait "$solver"
