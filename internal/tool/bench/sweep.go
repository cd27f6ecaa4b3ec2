package bench

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// This file measures the rows of families.go.

const (
	familiesGroup = "families"
	// familyRatio is the most processor time for a unit, as a ratio to the peer's.
	familyRatio = 1.5

	smallSize, mediumSize = 10, 1000
	// dataCopies keeps a pipeline from being repeats on one key, which Sluice runs faster.
	dataCopies = 8
	// A pipeline has pipelineUnits, or fewer if they would not fit in a socket's buffer.
	pipelineUnits, pipelineBytes = 32, 64 << 10
	// rowCPUTime is how much of the server's time a row is measured for, at scale 1.
	rowCPUTime = 25 * time.Millisecond
)

// family is some commands and the data that they work on.
type family struct {
	name  string
	setup script
	units []unit
}

// unit is what a row repeats. It leaves the data as big as it found it.
type unit struct {
	name     string
	commands script
	sizes    []int
	// partner runs on a second connection, to wake commands and be woken by them.
	partner script
	// subscription is sent by as many further connections as the size. Each gets a message for a unit.
	subscription script
}

// sized is a unit that runs at both sizes.
func sized(name string, commands script) unit {
	return unit{name: name, commands: commands, sizes: []int{smallSize, mediumSize}}
}

// small is a unit that runs at the small size only.
func small(name string, commands script) unit {
	return unit{name: name, commands: commands, sizes: []int{smallSize}}
}

func (u unit) withPartner(partner script) unit {
	u.partner = partner
	return u
}

func (u unit) withSubscribers(subscription script) unit {
	u.subscription = subscription
	return u
}

func (f family) row(u unit, size int) Row {
	return Row{
		ID: fmt.Sprintf("%s/%s/%d", f.name, u.name, size), Group: familiesGroup, Title: string(u.commands),
		Unit: cpuMicroseconds, Target: Target{ratioAtMost, familyRatio},
	}
}

func familyWorkloads() (all []workload) {
	for _, f := range families {
		w := workload{run: f.run}
		for _, u := range f.units {
			for _, size := range u.sizes {
				w.rows = append(w.rows, f.row(u, size))
			}
		}
		all = append(all, w)
	}
	return all
}

func (f family) run(t *trial) error {
	server, err := t.emptyServer()
	if err != nil {
		return err
	}
	for _, u := range f.units {
		for _, size := range u.sizes {
			t.measure(f.row(u, size), func() (float64, error) {
				// New connections keep a row's state, and its unread replies if it fails, from the next.
				load := unitLoad{trial: t, server: server}
				defer load.close()
				if err := load.prepare(f.setup, u, size); err != nil {
					return 0, err
				}
				return load.microsecondsEach()
			})
		}
	}
	return nil
}

// unitLoad is the connections of one row, with a pipeline for each.
type unitLoad struct {
	trial   *trial
	server  *target
	clients []pipelineClient
	units   int // in a pipeline
}

type pipelineClient struct {
	*target
	pipeline
}

func (l *unitLoad) close() {
	for _, client := range l.clients {
		client.Close()
	}
}

// addClient opens a connection that sends first now, and repeated in each round.
func (l *unitLoad) addClient(first, repeated pipeline) error {
	conn, err := l.trial.connect(l.server.addr, nil)
	if err != nil {
		return err
	}
	l.clients = append(l.clients, pipelineClient{conn, repeated})
	return conn.Exchange(first.request, first.replies)
}

func (l *unitLoad) prepare(setup script, u unit, size int) error {
	if err := l.server.run("FLUSHALL", "SYNC"); err != nil {
		return err
	}
	at := place{size: size}
	for at.dataCopy = range dataCopies {
		var loading pipeline
		loading.add(setup, at)
		if err := l.server.Exchange(loading.request, loading.replies); err != nil {
			return fmt.Errorf("loading: %w", err)
		}
	}
	if strings.Contains(string(u.commands), "%dump") {
		reply, err := l.server.Do("DUMP", at.word("@a"))
		if err != nil {
			return fmt.Errorf("DUMP: %w", err)
		}
		at.dump = reply.Text
	}

	var own, partner, subscribing pipeline
	mostUnits := pipelineUnits
	if u.partner != "" {
		mostUnits = 1 // a worker waits for each job before it asks for the next
	}
	for ; l.units < mostUnits && len(own.request) < pipelineBytes; l.units++ {
		at.dataCopy, at.element = l.units%dataCopies, int(scramble(uint64(l.units))%uint64(size))
		own.add(u.commands, at)
		partner.add(u.partner, at)
	}
	err := l.addClient(pipeline{}, own)
	if err == nil && u.partner != "" {
		err = l.addClient(pipeline{}, partner)
	}
	subscribing.add(u.subscription, at)
	for i := 0; err == nil && u.subscription != "" && i < size; i++ {
		err = l.addClient(subscribing, pipeline{replies: l.units})
	}
	return err
}

// runRounds has all the clients send their pipelines and then read the replies, so many times.
func (l *unitLoad) runRounds(rounds int) error {
	for range rounds {
		for _, client := range l.clients {
			if err := client.Send(client.request); err != nil {
				return err
			}
		}
		for _, client := range l.clients {
			if err := client.SkipReplies(client.replies); err != nil {
				return err
			}
		}
	}
	return nil
}

// microsecondsEach returns the server's processor time for a unit. It runs for an amount
// of that time, and not of the clock's, so that a busy machine gives as good a sample.
func (l *unitLoad) microsecondsEach() (float64, error) {
	warmingErr := l.runRounds(1)
	before, err := l.server.cpuTime()
	if err = cmp.Or(warmingErr, err); err != nil {
		return 0, err
	}
	wanted := time.Duration(float64(rowCPUTime) * l.trial.scale)
	rounds, used := 0, time.Duration(0)
	for used < wanted {
		more := 1 + rounds/2
		roundsErr := l.runRounds(more)
		now, err := l.server.cpuTime()
		if err = cmp.Or(roundsErr, err); err != nil {
			return 0, err
		}
		rounds, used = rounds+more, now-before
	}
	return float64(used) / float64(time.Microsecond) / float64(rounds*l.units), nil
}
