package aclcmd

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/acl"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/internal/redis/resp"
)

const errNoFile = "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER " +
	"command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store users in the Redis configuration."

func (a *Access) specs() []command.Spec {
	const (
		anyone = command.NoScript | command.Loading | command.Stale
		admin  = command.Admin | anyone
	)
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	specs := command.Family("server", 0, []command.Spec{
		{Name: "acl|whoami", Arity: 2, Flags: anyone, Run: a.whoAmI, Summary: "Gives the connection's user."},
		{Name: "acl|cat", Arity: -2, Flags: anyone, Run: a.categories, Summary: "Lists the categories, or the commands in one."},
		{Name: "acl|genpass", Arity: -2, Flags: anyone, Run: generatePassword, Summary: "Makes a random password."},
		{Name: "acl|users", Arity: 2, Flags: admin, Run: a.userNames, Summary: "Lists the users' names."},
		{Name: "acl|list", Arity: 2, Flags: admin, Run: a.list, Summary: "Lists the users with their rules."},
		{Name: "acl|getuser", Arity: 3, Flags: admin, Run: a.getUser, Summary: "Describes one user."},
		{Name: "acl|setuser", Arity: -3, Flags: admin, Run: a.setUser, Tips: everywhere, Summary: "Creates a user or changes its rules."},
		{Name: "acl|deluser", Arity: -3, Flags: admin, Run: a.deleteUsers, Tips: everywhere, Summary: "Deletes users and closes their connections."},
		{Name: "acl|dryrun", Arity: -4, Flags: admin, Run: a.dryRun, Summary: "Says whether a user may run a command."},
		{Name: "acl|log", Arity: -2, Flags: admin, Run: a.showLog, Summary: "Lists or clears the recent refusals."},
		{Name: "acl|load", Arity: 2, Flags: admin, Run: a.load, Summary: "Replaces the users by those in the ACL file."},
		{Name: "acl|save", Arity: 2, Flags: admin, Run: a.save, Tips: everywhere, Summary: "Writes the users to the ACL file."},
		{Name: "auth", Arity: -2, Flags: anyone | command.Fast | command.NoAuth | command.AllowBusy, Run: a.auth, Summary: "Logs in."},
	}...)
	command.Family("connection", command.CategoryConnection, specs[len(specs)-1:]...)
	for i := range specs {
		specs[i].Run = command.Connected(specs[i].Run)
	}
	return specs
}

func (a *Access) whoAmI(c *command.Call) { c.Out.BulkString(a.UserName(c.Client)) }

func (a *Access) categories(c *command.Call) {
	if c.TooManyArgs(3) {
		return
	}
	catalog := a.users.Catalog()
	if len(c.Args) == 2 {
		c.Out.BulkStrings(catalog.Categories...)
	} else if category := command.Echo(c.Args[2]); slices.Contains(catalog.Categories, strings.ToLower(category)) {
		c.Out.BulkStrings(catalog.InCategory(strings.ToLower(category))...)
	} else {
		c.Out.Errorf("ERR Unknown category '%s'", category)
	}
}

func generatePassword(c *command.Call) {
	bits, ok := int64(256), true
	if c.TooManyArgs(3) {
		return
	} else if len(c.Args) == 3 {
		bits, ok = c.Int(2)
	}
	if ok && (bits <= 0 || bits > 4096) {
		c.Out.Error("ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096")
	} else if ok {
		random := make([]byte, (bits+7)/8)
		_, _ = rand.Read(random) // it cannot fail
		c.Out.BulkString(hex.EncodeToString(random)[:(bits+3)/4])
	}
}

func (a *Access) userNames(c *command.Call) {
	users := a.users.All()
	c.Out.Array(len(users))
	for _, user := range users {
		c.Out.BulkString(user.Name())
	}
}

func (a *Access) list(c *command.Call) { c.Out.BulkStrings(a.users.Lines()...) }

func (a *Access) getUser(c *command.Call) {
	user, out := a.users.Get(string(c.Args[2])), c.Out
	if user == nil {
		out.Null()
		return
	}
	rules := user.Rules()
	flags, selectors := rules.Flags(), rules.Selectors()
	out.Map(6)
	out.BulkString("flags")
	out.Set(len(flags))
	for _, flag := range flags {
		out.BulkString(flag)
	}
	out.BulkString("passwords")
	out.BulkStrings(rules.PasswordHashes()...)
	writeSelector(out, &selectors[0])
	out.BulkString("selectors")
	out.Array(len(selectors) - 1)
	for _, selector := range selectors[1:] {
		out.Map(3)
		writeSelector(out, &selector)
	}
}

func writeSelector(out *resp.Writer, selector *acl.Selector) {
	out.TextField("commands", selector.Commands())
	out.TextField("keys", selector.Keys())
	out.TextField("channels", selector.Channels())
}

// change applies an edit of some users, and then disconnects the clients of those that
// are deleted and the subscribers whose user has lost a channel rule. c is nil if no client asked.
func (a *Access) change(c *command.Call, users []*acl.User, edit func() error) error {
	before := map[*acl.User]*acl.Rules{}
	for _, user := range users {
		before[user] = user.Rules()
	}
	if err := edit(); err != nil {
		return err
	}
	maps.DeleteFunc(before, func(user *acl.User, old *acl.Rules) bool { return !user.Deleted() && user.Rules().KeepsChannelsOf(old) })
	if len(before) == 0 {
		return nil
	}
	for client := range a.clients.All() {
		user := logins.Of(client).user.Load()
		switch {
		case before[user] == nil || !user.Deleted() && client.Conn.Class() != server.ClassPubSub:
		case c == nil:
			client.Conn.Kill()
		default:
			conncmd.Disconnect(c, client)
		}
	}
	return nil
}

// named returns the users that exist with these names.
func (a *Access) named(names ...string) (users []*acl.User) {
	for _, name := range names {
		if user := a.users.Get(name); user != nil {
			users = append(users, user)
		}
	}
	return users
}

func (a *Access) setUser(c *command.Call) {
	err := a.change(c, a.named(string(c.Args[2])), func() error { return a.users.Set(string(c.Args[2]), c.Strings(3)) })
	if modifier, ok := errors.AsType[*acl.ModifierError](err); ok {
		c.Out.Errorf("ERR Error in ACL SETUSER modifier %v", modifier)
	} else {
		c.ReplyOutcome(err)
	}
}

func (a *Access) deleteUsers(c *command.Call) {
	names, deleted := c.Strings(2), int64(0)
	if slices.Contains(names, acl.DefaultName) {
		c.Out.Error("ERR The 'default' user cannot be removed")
		return
	}
	_ = a.change(c, a.named(names...), func() error {
		for _, name := range names {
			if a.users.Delete(name) {
				deleted++
			}
		}
		return nil
	})
	c.Out.Int(deleted)
}

func (a *Access) dryRun(c *command.Call) {
	user, args := a.users.Get(string(c.Args[2])), c.Args[3:]
	switch spec := c.Table().Lookup(args); {
	case user == nil:
		c.Out.Errorf("ERR User '%s' not found", command.Echo(c.Args[2]))
	case spec == nil || spec.Flags.Has(command.Internal):
		c.Out.Errorf("ERR Command '%s' not found", command.Echo(args[0]))
	case !spec.AcceptsArgs(len(args)):
		c.Out.Error(command.ArityError(spec))
	default:
		request := requestFor(spec, args)
		if reason, object := check(user.Rules(), spec, &request); reason == acl.Allowed || spec.Flags.Has(command.NoAuth) {
			c.Out.OK()
		} else {
			c.Out.BulkString(explain(user, reason, object))
		}
	}
}

func (a *Access) showLog(c *command.Call) {
	count := int64(10)
	var ok bool
	switch {
	case c.TooManyArgs(3):
		return
	case c.Is(2, "reset"):
		a.log.Clear()
		c.Out.OK()
		return
	case len(c.Args) == 3:
		if count, ok = c.Int(2); !ok {
			return
		}
	}
	entries, out := a.log.Latest(int(min(max(count, 0), math.MaxInt32))), c.Out
	out.Array(len(entries))
	for _, entry := range entries {
		out.Map(10)
		out.IntField("count", entry.Count)
		out.TextField("reason", entry.Reason.String())
		out.TextField("context", entry.Context)
		out.TextField("object", entry.Object)
		out.TextField("username", entry.Username)
		out.BulkString("age-seconds")
		out.Double(float64(time.Since(entry.Updated).Milliseconds()) / 1000)
		out.TextField("client-info", entry.ClientInfo)
		out.IntField("entry-id", entry.ID)
		out.IntField("timestamp-created", entry.Created.UnixMilli())
		out.IntField("timestamp-last-updated", entry.Updated.UnixMilli())
	}
}

func (a *Access) load(c *command.Call) {
	if c.Config().ACLFile == "" {
		c.Out.Error(errNoFile)
	} else if err := a.change(c, a.users.All(), func() error { return a.loadFile(c.Config()) }); err != nil {
		c.Out.Errorf("ERR %v; the users are unchanged", err)
	} else {
		c.Out.OK()
	}
}

func (a *Access) save(c *command.Call) {
	settings := c.Config()
	if settings.ACLFile == "" {
		c.Out.Error(errNoFile)
		return
	}
	text := strings.Join(a.users.Lines(), "\n") + "\n"
	c.ReplyOutcome(config.ReplaceFile(settings.Path(settings.ACLFile), []byte(text)))
}
