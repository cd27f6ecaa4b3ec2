package bench

import (
	"slices"
	"time"
)

// idleWindow spans many rounds of gossip.
const idleWindow = 5 * time.Second

func idleCPURow(id, title string) Row {
	return Row{ID: id, Group: "idle", Title: "Share of a core of " + title, Unit: percent, Target: Target{valueAtMost, 1}}
}

var (
	idleMemory    = Row{ID: "idle-memory", Group: "idle", Title: "Resident memory of the largest idle node of 3+3", Unit: megabytes, Target: Target{valueAtMost, 40}}
	idleCPU       = idleCPURow("idle-cpu", "the busiest idle node of 3+3")
	medianCPU     = idleCPURow("idle-cpu-median", "the median idle node of 3+3")
	relaxedCPU    = idleCPURow("idle-cpu-15s", "the busiest, with a node timeout of 15 s")
	standaloneCPU = idleCPURow("idle-cpu-alone", "an idle standalone server")
)

func idleWorkloads() []workload {
	return []workload{
		{[]Row{idleMemory, idleCPU, medianCPU}, idleCluster(idleCPU, "1000")},
		{[]Row{relaxedCPU}, idleCluster(relaxedCPU, "15000")},
		{[]Row{standaloneCPU}, func(t *trial) error {
			s, err := t.start()
			if err == nil {
				t.measureIdleCPU(standaloneCPU, s)
			}
			return err
		}},
	}
}

func idleCluster(cpu Row, nodeTimeout string) func(*trial) error {
	return func(t *trial) error {
		nodes, err := t.startCluster(3, 1, "--cluster-node-timeout", nodeTimeout)
		if err != nil {
			return err
		}
		t.measureIdleCPU(cpu, nodes...)
		t.measure(idleMemory, func() (float64, error) {
			resident, err := readEach(nodes, (*target).residentBytes)
			return slices.Max(resident) / 1e6, err
		})
		return nil
	}
}

func (t *trial) measureIdleCPU(busiest Row, nodes ...*target) {
	t.pause(settling)
	shares, err := t.idleRates(nodes, func(s *target) (float64, error) {
		used, err := s.cpuTime()
		return used.Seconds(), err
	})
	t.measure(busiest, func() (float64, error) { return 100 * slices.Max(shares), err })
	t.measure(medianCPU, func() (float64, error) { return 100 * median(shares), err })
}

// idleRates returns by how much a counter grows a second on each node.
func (t *trial) idleRates(nodes []*target, counter func(*target) (float64, error)) ([]float64, error) {
	start := time.Now()
	before, err := readEach(nodes, counter)
	if err != nil {
		return before, err
	}
	t.pause(idleWindow)
	elapsed := time.Since(start)
	rates, err := readEach(nodes, counter)
	for i := range rates {
		rates[i] = (rates[i] - before[i]) / elapsed.Seconds()
	}
	return rates, err
}

// readEach returns a figure for each node, even after an error.
func readEach(nodes []*target, gauge func(*target) (float64, error)) (figures []float64, err error) {
	figures = make([]float64, len(nodes))
	for i := 0; i < len(nodes) && err == nil; i++ {
		figures[i], err = gauge(nodes[i])
	}
	return figures, err
}
