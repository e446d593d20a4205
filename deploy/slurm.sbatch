#!/bin/bash
# One run on the nodes of a Slurm job:
#
#   source .venv/bin/activate      # an environment with proxfed, on a file system that all nodes share
#   sbatch deploy/slurm.sbatch run.yaml --out runs/first
#
# It starts Ray on each node, and runs the config on the first. Slurm ends Ray when the job ends.
#SBATCH --job-name=proxfed
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
set -euo pipefail

# The nodes read the token from a folder that only you can enter, so it is on no command line.
state=$(mktemp -d "$PWD/.proxfed-job-XXXXXX")
trap 'rm -rf "$state"' EXIT
python -c 'import secrets; print(secrets.token_hex(32), end="")' > "$state/token"
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH=$state/token

# This script runs on the first node. Debian resolves a node's own name to loopback, which the others cannot reach, so
# the first node may have to take the address from which it would reach the second.
address_of() {
    local address
    address=$(getent ahostsv4 "$1" | awk '$1 !~ /^127\./ && !seen++ { print $1 }') || true
    if [ -n "$address" ]; then
        echo "$address"
    elif [ "$1" != "${nodes[0]}" ]; then
        echo "error: node $1 has no IPv4 address here but loopback; correct /etc/hosts or the DNS" >&2
        return 1
    elif ((${#nodes[@]} == 1)); then
        echo 127.0.0.1
    else
        # Connecting a UDP socket sends nothing.
        address=$(address_of "${nodes[1]}") && python -c 'import socket, sys
(probe := socket.socket(type=socket.SOCK_DGRAM)).connect((sys.argv[1], 9))
print(probe.getsockname()[0])' "$address"
    fi
}

# A plain `ray start` would look up cloud metadata addresses and a public resolver. This takes the same options.
start_node() {
    local node=$1
    shift
    srun --nodes=1 --ntasks=1 --nodelist="$node" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        python -m proxfed.cluster.lab.scheduled_node "${addresses[$node]}" "$state/$node.joined" \
        --num-cpus="$SLURM_CPUS_PER_TASK" --min-worker-port=0 --max-worker-port=0 "$@" > "$state/$node.log" 2>&1 &
}

await_node() {
    for _ in $(seq 240); do
        [ -e "$state/$1.joined" ] && return
        sleep 0.5
    done
    echo "error: node $1 did not join within two minutes: $(tail -n 1 "$state/$1.log")" >&2
    exit 1
}

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
declare -A addresses
for node in "${nodes[@]}"; do addresses[$node]=$(address_of "$node"); done
# Jobs that share a node need different ports.
port=$((20000 + SLURM_JOB_ID % 10000))
head=${addresses[${nodes[0]}]}:$port

start_node "${nodes[0]}" --head --port="$port" --include-dashboard=false
await_node "${nodes[0]}"
for node in "${nodes[@]:1}"; do start_node "$node" --address="$head"; done
for node in "${nodes[@]:1}"; do await_node "$node"; done

python -m proxfed run "$@" --set "runtime.address='$head'"
