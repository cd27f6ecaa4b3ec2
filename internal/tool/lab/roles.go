package lab

import (
	"context"
	"time"
)

const rolePause = 50 * time.Millisecond

// RoleChange is the moment at which a node was first seen in a role.
type RoleChange struct {
	AtMs float64 `json:"at_ms"`
	Node int     `json:"node"`
	Role string  `json:"role"` // primary, replica, or down if it did not answer
}

func (w *workload) observeRole(ctx context.Context, c sender, node int) RoleChange {
	asked := w.clock()
	reply, _, err := c.Try(ctx, "ROLE")
	switch {
	case err != nil || len(reply.Elems) == 0:
		return RoleChange{toMs(asked), node, "down"}
	case reply.Elems[0].Text == "master":
		return RoleChange{toMs(w.clock()), node, "primary"}
	}
	return RoleChange{toMs(w.clock()), node, "replica"}
}
