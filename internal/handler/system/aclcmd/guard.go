package aclcmd

import (
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/engine/acl"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/data/keycmd"
)

func (a *Access) guard(c *command.Call) string {
	l := logins.Of(c.Client)
	if l.authenticated && l.user.Load().Rules().Unrestricted() {
		return ""
	}
	switch {
	case c.Spec.Flags.Has(command.NoAuth):
		return ""
	case a.MustLogIn(c.Client):
		return "NOAUTH Authentication required."
	case !l.authenticated: // the password has been lifted since it connected
		become(c.Client, l.user.Load(), true)
	}
	user := l.user.Load()
	rules, request := user.Rules(), requestFor(c.Spec, c.Args)
	reason, object := check(rules, c.Spec, &request)
	if reason != acl.Allowed {
		a.record(c, reason, object, user.Name())
		return refusal(c, user, reason)
	}
	if option := keycmd.SortPatternOption(c.Spec, c.Args); option != "" && !rules.MayReadEveryKey(&request) {
		return "ERR " + option + " option of SORT denied due to insufficient ACL permissions."
	}
	return ""
}

// check also returns the name of what is refused.
func check(rules *acl.Rules, spec *command.Spec, request *acl.Request) (acl.Reason, string) {
	switch reason, index := rules.Check(request); reason {
	case acl.DeniedKey:
		return reason, command.Echo(request.Keys[index].Name)
	case acl.DeniedChannel:
		return reason, command.Echo(request.Channels[index])
	default:
		return reason, spec.Name
	}
}

func requestFor(spec *command.Spec, args [][]byte) acl.Request {
	request := acl.Request{Command: spec.ID}
	if len(args) > 1 {
		request.FirstArg = args[1]
	}
	spec.EachKey(args, func(index int, access command.KeyAccess) {
		key := acl.Key{Name: args[index]}
		if access&command.Access != 0 {
			key.Needs |= acl.Read
		}
		if access&(command.Insert|command.Update|command.Delete) != 0 {
			key.Needs |= acl.Write
		}
		if access&command.NotKey == 0 {
			request.Keys = append(request.Keys, key)
		}
	})
	switch spec.Name {
	case "publish", "spublish":
		request.Channels = args[1:2]
	case "subscribe", "ssubscribe", "psubscribe":
		request.Channels, request.ChannelPatterns = args[1:], spec.Name == "psubscribe"
	}
	return request
}

func refusal(c *command.Call, user *acl.User, reason acl.Reason) string {
	if c.Parent != nil && !c.InScript() {
		return "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. " +
			"This command is no longer allowed for the following reason: no permission to " + map[acl.Reason]string{
			acl.DeniedCommand: "execute the command or subcommand",
			acl.DeniedKey:     "touch the specified keys",
			acl.DeniedChannel: "access one of the channels used as arguments",
		}[reason]
	}
	text := "No permissions to access a " + reason.String()
	if reason == acl.DeniedCommand {
		text = explain(user, reason, c.Spec.Name)
	}
	if c.InScript() {
		return "ERR ACL failure in script: " + text
	}
	return "NOPERM " + text
}

func explain(user *acl.User, reason acl.Reason, object string) string {
	verb := "access"
	if reason == acl.DeniedCommand {
		verb = "run"
	}
	return fmt.Sprintf("User %s has no permissions to %s the '%s' %s", user.Name(), verb, object, reason)
}

func (a *Access) record(c *command.Call, reason acl.Reason, object, userName string) {
	context := "toplevel"
	if c.InScript() {
		context = "lua"
	} else if c.Parent != nil || c.Client.InTransaction() {
		context = "multi"
	}
	refusal := acl.Refusal{Reason: reason, Context: context, Object: object, Username: userName}
	a.log.Add(refusal, a.clients.Describe(c.Client), time.Now(), c.Config().ACLLogMaxLen)
}
