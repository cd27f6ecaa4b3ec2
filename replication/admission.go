package replication

import "time"

const (
	refusalReadOnly   = "READONLY You can't write against a read only replica."
	refusalNoReplicas = "NOREPLICAS Not enough good replicas to write."
	refusalStale      = "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
	refusalLoading    = "LOADING Redis is loading the dataset in memory"
)

// refusals holds an error reply for each kind of command that is turned away.
type refusals struct {
	write, stale, loading string
}

// Refusal returns the error reply for a command that may not run now, or "". The
// arguments are the command's write, stale and loading flags.
func (n *Node) Refusal(write, allowedWhenStale, allowedWhenLoading bool) string {
	switch r := n.refusals.Load(); {
	case r == nil:
		return ""
	case write && r.write != "":
		return r.write
	case !allowedWhenStale && r.stale != "":
		return r.stale
	case !allowedWhenLoading && !allowedWhenStale:
		// This loading may never end, so commands such as REPLICAOF stay open.
		return r.loading
	}
	return ""
}

func (n *Node) refusalsLocked() *refusals {
	s := n.settings.Load()
	if n.primary {
		if n.lacksReplicasLocked() {
			return &refusals{write: refusalNoReplicas}
		}
		return nil
	}
	var r refusals
	if !s.Writable {
		r.write = refusalReadOnly
	}
	if s.RefuseStale && !n.linkUpLocked() {
		r.stale = refusalStale
	}
	if n.emptied {
		r.loading = refusalLoading
	}
	return &r
}

func (n *Node) linkUpLocked() bool {
	return n.upstream != nil && n.upstream.stateLocked() == LinkUp
}

func (n *Node) lacksReplicasLocked() bool {
	s := n.settings.Load()
	return s.MinReplicas > 0 && s.MaxLag > 0 && n.goodReplicasLocked() < s.MinReplicas
}

func (n *Node) goodReplicasLocked() (good int) {
	if n.inSync.Enforced {
		return n.inSync.Listed
	}
	maxLag := n.settings.Load().MaxLag
	for _, l := range n.links {
		if l.state == ReplicaOnline && l.silence().Truncate(time.Second) <= maxLag {
			good++
		}
	}
	return good
}
