// Package aclcmd ties ACL users to clients. It holds AUTH, the ACL commands, and
// the guard that every command passes, in transactions and scripts too.
package aclcmd

import (
	"cmp"
	"errors"
	"iter"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/acl"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/info"
)

// Clients is the node's connected clients.
type Clients interface {
	All() iter.Seq[*command.Client]
	Describe(*command.Client) string
}

// Access is a node's access control.
type Access struct {
	dispatcher *command.Dispatcher
	config     *config.Live
	clients    Clients
	users      *acl.Users
	log        acl.Log
}

// login is who a client is.
type login struct {
	user atomic.Pointer[acl.User]
	// authenticated belongs to the client's goroutine.
	authenticated bool
}

var logins = command.NewLocal[login]()

// Install adds the commands and the guard to a dispatcher. Call it before any
// other guard is added, and call Start before serving.
func Install(dispatcher *command.Dispatcher, live *config.Live) *Access {
	a := &Access{dispatcher: dispatcher, config: live}
	dispatcher.Register(a.specs()...)
	dispatcher.Guards = append(dispatcher.Guards, a.guard)
	dispatcher.OnOpen = append(dispatcher.OnOpen, a.logOut, a.logInByCertificate)
	dispatcher.OnReset = append(dispatcher.OnReset, a.logOut)
	return a
}

// Start reads the users from the configuration or the ACL file. The command table must be complete.
func (a *Access) Start(clients Clients) error {
	a.clients, a.users = clients, acl.NewUsers(catalogOf(&a.dispatcher.Table))
	c := a.config.Get()
	a.users.SetChannelDefault(c.ACLPubSubDefault == "allchannels")
	a.config.OnChange(func(old, next *config.Config) error {
		a.users.SetChannelDefault(next.ACLPubSubDefault == "allchannels")
		if next.RequirePass == old.RequirePass {
			return nil
		}
		return a.users.SetRequirePass(next.RequirePass)
	})
	if c.ACLFile != "" {
		if len(c.Users) > 0 {
			return errors.New("users are defined both by aclfile and by user directives; keep one of the two")
		}
		return a.loadFile(c)
	}
	var definitions []acl.Definition
	for _, words := range c.Users {
		definitions = append(definitions, acl.Definition{Origin: "user directive", Words: words})
	}
	return a.users.Replace(definitions, c.RequirePass)
}

func (a *Access) loadFile(c *config.Config) error {
	definitions, err := acl.ReadFile(c.Path(c.ACLFile))
	if err != nil {
		return err
	}
	return a.users.Replace(definitions, c.RequirePass)
}

func catalogOf(table *command.Table) acl.Catalog {
	catalog := acl.Catalog{Categories: command.AllCategories.Names(), IsOmitted: command.IsOmitted}
	for _, spec := range table.All() {
		entry := acl.Command{Name: spec.Name}
		if !spec.Flags.Has(command.Internal) {
			entry.Categories = spec.Categories.Names()
		}
		catalog.Commands = append(catalog.Commands, entry)
	}
	return catalog
}

// IsOpen reports whether a client needs no password, which is what protected mode is about.
func (a *Access) IsOpen() bool {
	rules := a.users.Default().Rules()
	return rules.Enabled() && rules.NoPassword()
}

// Permits reports whether a user has this password and may run the named command, for a
// request from peer on the HTTP port. No name means the default user. A refusal goes to
// ACL LOG, unless there were no credentials at all: that is how every browser begins.
func (a *Access) Permits(name, password, commandName, peer string) bool {
	refusal := acl.Refusal{Reason: acl.DeniedLogin, Context: "http", Object: "AUTH", Username: cmp.Or(name, acl.DefaultName)}
	if user := a.users.Authenticate(refusal.Username, []byte(password)); user != nil {
		refusal.Object = commandName
		if refusal.Reason, _ = user.Rules().Check(&acl.Request{Command: a.dispatcher.Named(commandName).ID}); refusal.Reason == acl.Allowed {
			return true
		}
	}
	if name != "" || password != "" {
		a.log.Add(refusal, "addr="+peer, time.Now(), a.config.Get().ACLLogMaxLen)
	}
	return false
}

// StoreUsers puts the users into the configuration, ahead of CONFIG REWRITE.
func (a *Access) StoreUsers() error {
	return a.config.Update(func(c *config.Config) {
		if c.ACLFile == "" {
			c.Users = a.users.ConfigLines(c.RequirePass)
		}
	})
}

// Report adds the counts of refusals to INFO.
func (a *Access) Report(f *info.Fields) {
	f.Int("acl_access_denied_auth", a.log.Total(acl.DeniedLogin))
	f.Int("acl_access_denied_cmd", a.log.Total(acl.DeniedCommand))
	f.Int("acl_access_denied_key", a.log.Total(acl.DeniedKey))
	f.Int("acl_access_denied_channel", a.log.Total(acl.DeniedChannel))
}

func (a *Access) logOut(client *command.Client) { become(client, a.users.Default(), a.IsOpen()) }

// logInByCertificate leaves a client with the default user unless its certificate names another.
func (a *Access) logInByCertificate(client *command.Client) {
	if a.config.Get().TLSAuthClientsUser != "cn" {
		return
	}
	name := client.Conn.CertifiedName()
	if user := a.users.Get(name); name != "" && user != nil && user.Rules().Enabled() {
		become(client, user, true)
	}
}

func become(client *command.Client, user *acl.User, authenticated bool) {
	l := logins.Of(client)
	l.user.Store(user)
	l.authenticated = authenticated
	client.Conn.SetAuthenticated(authenticated)
}

// LogIn implements conncmd.Logins.
func (a *Access) LogIn(c *command.Call, name string, password []byte) bool {
	user := a.users.Authenticate(name, password)
	if user == nil {
		a.record(c, acl.DeniedLogin, strings.ToUpper(c.Spec.Name), name)
		c.Out.Error("WRONGPASS invalid username-password pair or user is disabled.")
		return false
	}
	become(c.Client, user, true)
	return true
}

// MustLogIn implements conncmd.Logins.
func (a *Access) MustLogIn(client *command.Client) bool {
	return !logins.Of(client).authenticated && !a.IsOpen()
}

// UserName implements conncmd.Logins.
func (a *Access) UserName(client *command.Client) string {
	if user := logins.Of(client).user.Load(); user != nil {
		return user.Name()
	}
	return acl.DefaultName
}

// UserExists implements conncmd.Logins.
func (a *Access) UserExists(name string) bool { return a.users.Get(name) != nil }

func (a *Access) auth(c *command.Call) {
	name := acl.DefaultName
	switch {
	case len(c.Args) > 3:
		c.Out.Error(command.ErrSyntax)
		return
	case len(c.Args) == 3:
		name = string(c.Args[1])
	case a.users.Default().Rules().NoPassword():
		c.Out.Error("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
		return
	}
	if a.LogIn(c, name, c.Args[len(c.Args)-1]) {
		c.Out.OK()
	}
}
