package globalcmd

import (
	"errors"

	"github.com/sluice/sluice/internal/cluster/topology"
)

var errLocksReplicasOut = errors.New("replicas could no longer log in to their primaries: change masterauth and masteruser in the same " +
	"CONFIG SET or beforehand, and leave that user +psync and +replconf; nothing was changed")

// checkReplicaLogin refuses entries that would shut every replica out. Their links would last
// until the next restart or failover, so nothing else would show the mistake in time. This
// node's options and users stand for those of all.
func (f *Family) checkReplicaLogin(state *topology.State, entries []topology.Global) error {
	own, users := f.Config.Get(), f.Access.Definitions()
	if len(state.Nodes) == len(state.Shards) || !f.Access.AdmitsReplica(users, own.MasterUser, own.MasterAuth) {
		return nil
	}
	login := map[string]string{"masteruser": own.MasterUser, "masterauth": own.MasterAuth}
	for _, entry := range entries {
		if entry.Kind == topology.GlobalUser {
			users[entry.Name] = string(entry.Value)
		} else if _, isLogin := login[entry.Name]; isLogin && entry.Kind == topology.GlobalOption {
			value, err := f.secrets.open(entry.Name, entry.Value)
			if err != nil {
				return err
			}
			login[entry.Name] = value
		}
	}
	if !f.Access.AdmitsReplica(users, login["masteruser"], login["masterauth"]) {
		return errLocksReplicasOut
	}
	return nil
}
