#!/bin/sh
# Adds a shard to a cluster and gives it an equal share of the slots.
#
#   scale-out.sh CLUSTER PRIMARY [REPLICA...]
#
# Each argument is a HOST:PORT: CLUSTER is any node of the cluster, the others are
# running, empty nodes. After an interruption, run the script again.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 CLUSTER PRIMARY [REPLICA...]" >&2; exit 2; }
sluice=${SLUICE:-sluice}
cluster=$1 primary=$2
shift 2

"$sluice" add-node --addr "$cluster" --node "$primary"
# The replicas come first, so that the slots are never on one node alone.
for replica; do
	"$sluice" add-node --addr "$cluster" --node "$replica" --replica-of "$primary"
done
"$sluice" rebalance --addr "$cluster"
