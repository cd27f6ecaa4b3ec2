package bench

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/slots"
)

const (
	applicationClients, applicationInFlight = 16, 16
	// tagsForEachClient spreads a cluster's keys over many slots.
	tagsForEachClient = 16
)

// application is a load of units that redis-benchmark cannot send.
type application struct {
	row   Row
	units int // at scale 1
	// unit adds the commands of one unit. A key that starts with tag is on the client's shard.
	unit     func(dst []byte, tag string) []byte
	commands int
	// clients and inFlight are 0 for applicationClients and applicationInFlight.
	clients, inFlight int
	serverArgs        []string
	// prepare may be nil. check gets the number of units that were sent.
	prepare func(*trial, *target) error
	check   func(t *trial, s *target, units int) error
}

func (a application) runAlone(t *trial) error {
	s, err := t.start(a.serverArgs...)
	if err == nil && a.prepare != nil {
		err = a.prepare(t, s)
	}
	if err != nil {
		return err
	}
	return a.run(t, []*target{s}, 1)
}

func (a application) runInCluster(t *trial) error {
	const shards = 3
	nodes, err := t.startCluster(shards, 1, a.serverArgs...)
	if err != nil {
		return err
	}
	return a.run(t, nodes, shards)
}

// run loads the first nodes, which are primaries with equal runs of slots.
func (a application) run(t *trial, nodes []*target, primaries int) error {
	clients, inFlight := cmp.Or(a.clients, applicationClients), cmp.Or(a.inFlight, applicationInFlight)
	rounds := max(t.scaled(a.units)/(clients*inFlight), 4)
	waits, start := make([][]time.Duration, clients), make(chan struct{})
	var sending errgroup.Group
	for i := range clients {
		own, err := t.connect(nodes[i%primaries].addr, nil)
		tags := tagsOn(i%primaries, primaries, i/primaries)
		sending.Go(func() error {
			<-start
			var request []byte
			for round := 0; round < rounds && err == nil; round++ {
				request = request[:0]
				for unit := range inFlight {
					request = a.unit(request, tags[(round+unit)%len(tags)])
				}
				sent := time.Now()
				err = own.Exchange(request, inFlight*a.commands)
				waits[i] = append(waits[i], time.Since(sent))
			}
			return err
		})
	}
	before, beforeErr := totalCPUTime(nodes)
	began := time.Now()
	close(start)
	err := sending.Wait()
	elapsed, units := time.Since(began), rounds*clients*inFlight
	after, afterErr := totalCPUTime(nodes)
	if err = cmp.Or(err, beforeErr, afterErr); err == nil {
		err = a.check(t, nodes[0], units)
	}
	if err != nil {
		return err
	}
	sorted, figure := slices.Sorted(slices.Values(slices.Concat(waits...))), t.figures[a.row.ID]
	figure.P99Samples = append(figure.P99Samples, toMilliseconds(sorted[len(sorted)*99/100]))
	t.recordRate(a.row, float64(units)/elapsed.Seconds(), (after-before)/time.Duration(units))
	return nil
}

// tagsOn returns the beginnings of keys for one of a shard's clients.
func tagsOn(shard, shards, place int) (tags []string) {
	if shards == 1 {
		return []string{"key:"}
	}
	// The margin allows for servers that round the shards' borders differently.
	const margin, slotsForEachTag = 2, 8
	for i := range tagsForEachClient {
		first := shard*slots.Count/shards + margin + (place*tagsForEachClient+i)*slotsForEachTag
		tag, _ := client.TagIn(first, first+slotsForEachTag-1)
		tags = append(tags, tag)
	}
	return tags
}

func totalCPUTime(nodes []*target) (total time.Duration, err error) {
	for _, node := range nodes {
		used, err := node.cpuTime()
		if err != nil {
			return 0, err
		}
		total += used
	}
	return total, nil
}
