package up

import (
	"fmt"
	"strconv"

	"github.com/sluice/sluice/internal/tool/local"
)

// dashboards is the HTTP port of the first node, which the other nodes' follow.
// Zero is none.
type dashboards int

// check reports why the nodes of a cluster cannot have these ports.
func (d dashboards) check(shape Shape) error {
	if d == 0 {
		return nil
	}
	first, count := int(d), shape.size()
	if highest := maxPort - count + 1; first < 0 || first > highest {
		return fmt.Errorf("--http-port is %d; it must be between 0 and %d", first, highest)
	}
	for _, taken := range []int{shape.Port, shape.Port + local.BusPortOffset} {
		if first < taken+count && taken < first+count {
			return fmt.Errorf("ports %d-%d overlap the nodes' own; choose another --http-port", first, first+count-1)
		}
	}
	for port := first; port < first+count; port++ {
		if err := local.CheckListenable(port); err != nil {
			return fmt.Errorf("%w; choose another --http-port", err)
		}
	}
	return nil
}

func (d dashboards) addTo(node int, options *local.Options) {
	if d != 0 {
		options.Args = append(options.Args, "--http-port", strconv.Itoa(int(d)+node))
	}
}

func (d dashboards) describe(nodes int, secure bool) string {
	if d == 0 {
		return "none"
	}
	scheme := "http"
	if secure {
		scheme = "https"
	}
	text := fmt.Sprintf("%s://%s:%d/", scheme, local.Loopback, d)
	if nodes > 1 {
		text += fmt.Sprintf(" (each node has one, up to port %d)", int(d)+nodes-1)
	}
	return text
}
