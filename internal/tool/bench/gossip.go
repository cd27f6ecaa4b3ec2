package bench

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
)

const (
	gossipShards     = 15
	ownershipChanges = 9
	// betweenChanges keeps the news of one change out of the next one's time.
	betweenChanges = 100 * time.Millisecond
)

var (
	spreadTime     = Row{ID: "spread-time", Group: "gossip", Title: "Time for a slot's new owner to be known to all of 30 nodes", Unit: milliseconds}
	medianTraffic  = Row{ID: "median-traffic", Group: "gossip", Title: "Bytes sent by the median idle node of 30", Unit: kilobytesPerSecond}
	busiestTraffic = Row{ID: "busiest-traffic", Group: "gossip", Title: "Bytes sent by the busiest idle node of 30", Unit: kilobytesPerSecond}
)

func gossipWorkloads() []workload {
	return []workload{{[]Row{medianTraffic, busiestTraffic, spreadTime}, largeCluster}}
}

func largeCluster(t *trial) error {
	nodes, err := t.startCluster(min(max(t.scaled(gossipShards), 2), gossipShards), 1, "--cluster-node-timeout", "1000")
	if err != nil {
		return err
	}
	t.pause(idleWindow) // news of the forming goes round for a while
	rates, err := t.idleRates(nodes, (*target).writtenBytes)
	t.measure(medianTraffic, func() (float64, error) { return median(rates) / 1e3, err })
	t.measure(busiestTraffic, func() (float64, error) { return slices.Max(rates) / 1e3, err })
	t.measure(spreadTime, func() (float64, error) {
		times := make([]float64, ownershipChanges)
		for slot := range times {
			if times[slot], err = t.reassign(slot, nodes); err != nil {
				return 0, err
			}
		}
		return median(times), nil
	})
	return nil
}

// reassign gives an empty slot of the first node to the second, and returns the
// milliseconds from telling the second until all others redirect to it.
func (t *trial) reassign(slot int, nodes []*target) (elapsed float64, err error) {
	from, to, number := nodes[0], nodes[1], strconv.Itoa(slot)
	fromID, fromErr := from.Do("CLUSTER", "MYID")
	toID, toErr := to.Do("CLUSTER", "MYID")
	if err := cmp.Or(fromErr, toErr, to.run("CLUSTER", "SETSLOT", number, "IMPORTING", fromID.Text),
		from.run("CLUSTER", "SETSLOT", number, "MIGRATING", toID.Text)); err != nil {
		return 0, err
	}
	key, _ := client.TagIn(slot, slot)
	t.pause(betweenChanges)
	start := time.Now()
	if err := to.run("CLUSTER", "SETSLOT", number, "NODE", toID.Text); err != nil {
		return 0, err
	}
	want := "MOVED " + number + " " + to.addr
	for _, node := range nodes {
		for node != to {
			reply, err := node.Do("GET", key)
			if reply.Text == want {
				break
			}
			if err != nil && reply.Err() == nil || time.Since(start) > time.Minute {
				return 0, errors.Join(fmt.Errorf("%s does not answer %s", node.addr, want), err)
			}
			time.Sleep(bystanderPause)
		}
	}
	return toMilliseconds(time.Since(start)), from.run("CLUSTER", "SETSLOT", number, "NODE", toID.Text)
}
