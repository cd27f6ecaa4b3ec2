#!/bin/sh
# Adds a shard to a cluster and gives it an equal share of the slots.
#
#   scale-out.sh CLUSTER PRIMARY [REPLICA...]
#
# CLUSTER is the HOST:PORT of any node of the cluster, or of several with commas
# between. The others are running, empty nodes. After an interruption, run the
# script again.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 CLUSTER PRIMARY [REPLICA...]" >&2; exit 2; }
sluice=${SLUICE:-sluice}
export SLUICE_ADDRS="$1"
primary=$2
shift 2

"$sluice" add-node --node "$primary"
# The replicas come first, so that the slots are never on one node alone.
for replica; do
	"$sluice" add-node --node "$replica" --replica-of "$primary"
	"$sluice" wait --node "$replica"
done
"$sluice" rebalance
