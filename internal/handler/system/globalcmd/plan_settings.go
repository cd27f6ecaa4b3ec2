package globalcmd

import (
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/acl"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/aclcmd"
)

func (f *Family) setOptions(c *command.Call, globals *topology.Globals) (result outcome, err error) {
	if len(c.Args)%2 != 0 {
		return result, errSyntax
	}
	var settings []config.Setting
	for pair := range slices.Chunk(c.Strings(2), 2) {
		settings = append(settings, config.Setting{Name: pair[0], Value: pair[1]})
	}
	settings, warnings, err := c.Config().Share(settings)
	if err != nil {
		return result, err
	}
	for _, warning := range warnings {
		f.Log.Warn(warning)
	}
	for _, setting := range settings {
		entry := topology.Global{GlobalKey: topology.GlobalKey{Kind: topology.GlobalOption, Name: setting.Name}, Value: []byte(setting.Value)}
		switch {
		case setting.Name == "requirepass": // a hash is all that the nodes need of it
			entry, err = f.amendUser(globals, acl.DefaultName, acl.PasswordRules(setting.Value))
		case config.IsSecret(setting.Name):
			entry.Value, err = f.secrets.seal(setting.Name, setting.Value)
		}
		if err != nil {
			return result, err
		}
		result.set = append(result.set, entry)
	}
	return result, nil
}

var errSyntax = errors.New("syntax error")

func (f *Family) setUser(c *command.Call, globals *topology.Globals) (outcome, error) {
	entry, err := f.amendUser(globals, string(c.Args[2]), c.Strings(3))
	return outcome{set: []topology.Global{entry}}, err
}

// amendUser starts from the user's entry or, if it has none, from this node's user of that name.
func (f *Family) amendUser(globals *topology.Globals, name string, rules []string) (topology.Global, error) {
	key := topology.GlobalKey{Kind: topology.GlobalUser, Name: name}
	// Hashes are for those who may run ACL LIST, which is everybody only while no password is needed.
	if f.Agent.IsBusExposed() && (name == acl.DefaultName || !f.Access.IsOpen()) {
		return topology.Global{}, errors.New("other machines can join the cluster bus, and would get the hashes of passwords: set cluster-secret or tls-cluster on every node first")
	}
	if old, exists := globals.Find(key); exists {
		rules = append(aclcmd.RulesOf(string(old.Value)), rules...)
	}
	definition, err := f.Access.Amended(name, rules)
	return topology.Global{GlobalKey: key, Value: []byte(definition)}, err
}

// deleteUsers also removes names that this node does not know, since others may.
func (f *Family) deleteUsers(c *command.Call, globals *topology.Globals) (result outcome, _ error) {
	existed := int64(0)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(c.Strings(2)))) {
		if name == acl.DefaultName {
			return outcome{}, errors.New("The 'default' user cannot be removed") //nolint:staticcheck // Redis's text
		}
		key := topology.GlobalKey{Kind: topology.GlobalUser, Name: name}
		if old, exists := globals.Find(key); exists && !old.Removed || f.Access.UserExists(name) {
			existed++
		}
		result.set = append(result.set, topology.Global{GlobalKey: key, Removed: true})
	}
	result.reply = func() { c.Out.Int(existed) }
	return result, nil
}
