#!/bin/sh
# Moves a shard's slots to the other shards and takes its nodes out of the cluster.
#
#   scale-in.sh CLUSTER NODE...
#
# CLUSTER is the HOST:PORT of a node that stays, or of several with commas between.
# Each NODE is one of the shard's, whichever is its primary. After an interruption,
# run the script again.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 CLUSTER NODE..." >&2; exit 2; }
sluice=${SLUICE:-sluice}
export SLUICE_ADDRS="$1"
shift

# The first of them that is still in the cluster takes the rest of its shard along.
for node; do
	"$sluice" remove-node --node "$node" --shard
done
