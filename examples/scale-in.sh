#!/bin/sh
# Moves a shard's slots to the other shards and takes its nodes out of the cluster.
#
#   scale-in.sh CLUSTER PRIMARY [REPLICA...]
#
# Each argument is a HOST:PORT: CLUSTER is a node that stays, the others are the
# shard's nodes. After an interruption, run the script again.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 CLUSTER PRIMARY [REPLICA...]" >&2; exit 2; }
sluice=${SLUICE:-sluice}
cluster=$1 primary=$2
shift 2

# The replicas go last, so that the slots are never on one node alone.
"$sluice" remove-node --addr "$cluster" --node "$primary" --drain
for replica; do
	"$sluice" remove-node --addr "$cluster" --node "$replica"
done
