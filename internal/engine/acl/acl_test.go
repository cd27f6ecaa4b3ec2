package acl

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var catalog = Catalog{Categories: []string{"read", "write", "string", "connection", "admin"}, Commands: []Command{
	{"get", []string{"read", "string"}}, {"set", []string{"write", "string"}}, {"select", []string{"connection"}},
	{"config", nil}, {"config|get", []string{"admin"}}, {"config|set", []string{"admin"}}, {"publish", []string{"pubsub"}},
}}

func rulesOf(t *testing.T, rules string) *Rules {
	t.Helper()
	users := NewUsers(catalog)
	if err := users.Set("u", strings.Fields(rules)); err != nil {
		t.Fatal(err)
	}
	return users.Get("u").Rules()
}

func TestCheck(t *testing.T) {
	on := func(command string, needs Access, keys ...string) Request {
		request := Request{Command: catalog.index(command)}
		for _, key := range keys {
			request.Keys = append(request.Keys, Key{[]byte(key), needs})
		}
		return request
	}
	selecting := func(db string) Request { return Request{Command: catalog.index("select"), FirstArg: []byte(db)} }
	channel := func(name string, isPattern bool) Request {
		return Request{Command: catalog.index("publish"), Channels: [][]byte{[]byte(name)}, ChannelPatterns: isPattern}
	}
	for _, c := range []struct {
		rules   string
		request Request
		want    Reason
	}{
		{"", on("get", Read), DeniedCommand},
		{"+@string -@write ~a*", on("get", Read, "ab"), Allowed},
		{"+@string -@write ~a*", on("set", Write, "ab"), DeniedCommand},
		{"+get ~a*", on("get", Read, "ab", "b"), DeniedKey},
		{"+@all %W~a", on("set", Write, "a"), Allowed},
		{"+@all %W~a", on("get", 0, "a"), Allowed},
		{"+@all %W~a %R~*", on("set", Read|Write, "a"), DeniedKey},
		{"+@all %W~a %R~a", on("set", Read|Write, "a"), Allowed},
		{"+config -config|set", on("config|get", 0), Allowed},
		{"+config -config|set", on("config|set", 0), DeniedCommand},
		{"+select|1", selecting("1"), Allowed},
		{"+select|1", selecting("2"), DeniedCommand},
		{"+select|1 -@connection", selecting("1"), DeniedCommand},
		{"+get ~a (+set ~b)", on("set", Write, "b"), Allowed},
		{"+get ~a (+set ~b)", on("set", Write, "a"), DeniedKey},
		{"+get ~a (+get ~b)", on("get", Read, "a", "b"), DeniedKey},
		{"+publish &n.*", channel("n.1", false), Allowed},
		{"+publish &n.*", channel("n.1*", true), DeniedChannel},
		{"+publish &n.*", channel("n.*", true), Allowed},
		{"+@all ~* &* (+get) reset", on("get", Read), DeniedCommand},
	} {
		rules := rulesOf(t, c.rules)
		if got, _ := rules.Check(&c.request); got != c.want || rules.Unrestricted() {
			t.Errorf("%q on %s: got %q, want %q", c.rules, catalog.Commands[c.request.Command].Name, got, c.want)
		}
	}
}

func TestBadRulesChangeNothingAndRepeatNoSecret(t *testing.T) {
	users := NewUsers(catalog)
	before := users.Lines()
	for rule, want := range map[string]RuleError{
		"+nothing": errUnknownCommand, "-@nothing": errUnknownCommand, "+config|nothing": errUnknownCommand,
		"+config|get|x": errNestedFirstArg, "~a": errAfterAllKeys, "&a": errAfterAllChannel,
		"(%X~a)": errSyntax, "(%~a)": errSyntax, "+select|a\nuser": errSyntax, "(>hunter2)": errSyntax,
		"<hunter2": errNoSuchPassword, "#hunter2": errBadHash, "(+get": "Unmatched parenthesis",
	} {
		err := users.Set(DefaultName, []string{"-get", "off", rule})
		if err == nil || !strings.Contains(err.Error(), string(want)) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %v", rule, err, want)
		}
	}
	if !slices.Equal(users.Lines(), before) || !users.Default().Rules().Unrestricted() {
		t.Errorf("the users are now %q", users.Lines())
	}
}

func replaceFrom(users *Users, text, requirePass string) error {
	definitions, err := parseFile("users.acl", text)
	if err != nil {
		return err
	}
	return users.Replace(definitions, requirePass)
}

func TestFile(t *testing.T) {
	users := NewUsers(catalog)
	if err := replaceFrom(users, "# staff\r\nuser ann on >a >b <a\r\n\nuser bob off >b\nuser cy on nopass", "secret"); err != nil {
		t.Fatal(err)
	}
	for login, want := range map[string]bool{
		"ann b": true, "ann a": false, "bob b": false, "cy x": true, "dee b": false, "default secret": true, "default x": false,
	} {
		name, password, _ := strings.Cut(login, " ")
		if got := users.Authenticate(name, []byte(password)) != nil; got != want {
			t.Errorf("AUTH %s = %v", login, got)
		}
	}
	ann, cy := users.Get("ann"), users.Get("cy")
	for text, want := range map[string]string{
		"user a\nusr b": "users.acl:2 should start", "user a\nuser a": "users.acl:2: Duplicate", "user a +x": "users.acl:1: user 'a': '+x': Unknown",
	} {
		if err := replaceFrom(users, text, ""); err == nil || !strings.HasPrefix(err.Error(), want) || len(users.All()) != 4 {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	if err := replaceFrom(users, "user ann off", ""); err != nil || ann.Deleted() || ann.Rules().Enabled() || !cy.Deleted() {
		t.Errorf("after a reload: %v, %q", err, users.Lines())
	}
}

func TestLogGroupsAndTrims(t *testing.T) {
	var log Log
	now := time.Now()
	for _, object := range []string{"a", "b", "c", "b"} {
		log.Add(Refusal{Reason: DeniedKey, Object: object}, "", now, 2)
	}
	if got := log.Latest(10); len(got) != 2 || got[0].Object != "b" || got[0].Count != 2 || got[0].ID != 1 || log.Total(DeniedKey) != 4 {
		t.Errorf("%+v", got)
	}
}

// FuzzFile checks that whatever loads is saved as a file that loads to the same rights.
func FuzzFile(f *testing.F) {
	f.Add("user a on >x %R~a ~b &c +@all -@admin +config|get -get (+select|1 ~(x +set)\nuser default off")
	f.Add("user a +config|set -config +select|0 +@read -select (allkeys allchannels) ()")
	f.Add("user a (~a\u00a0~b)")
	f.Fuzz(func(t *testing.T, text string) {
		first, second := NewUsers(catalog), NewUsers(catalog)
		if replaceFrom(first, text, "") != nil {
			return
		}
		saved := first.Lines()
		if err := replaceFrom(second, strings.Join(saved, "\n"), ""); err != nil || !slices.Equal(second.Lines(), saved) {
			t.Fatalf("%q loads as %q, %v", saved, second.Lines(), err)
		}
		for _, user := range first.All() {
			if !slices.EqualFunc(user.Rules().selectors, second.Get(user.name).Rules().selectors, func(a, b Selector) bool {
				return slices.Equal(a.allowed, b.allowed) && len(a.firstArgs) == len(b.firstArgs)
			}) {
				t.Fatalf("the commands of %q changed", saved)
			}
		}
	})
}

func TestKeepsChannelsOf(t *testing.T) {
	for change, want := range map[string]bool{
		"&a &b > &b (&a) &c": true, "&a > &*": true, " > ": true, "&a &b > &a": false, "&* > &a*": false, "(&a) > ": false,
	} {
		old, next, _ := strings.Cut(change, ">")
		if got := rulesOf(t, next).KeepsChannelsOf(rulesOf(t, old)); got != want {
			t.Errorf("%s: got %v", change, got)
		}
	}
}

func TestFileInOtherEncodings(t *testing.T) {
	for name, text := range map[string]string{
		"a byte-order mark": "\ufeffuser a\r\n",
		"lone CRs":          "# staff\ruser a\r",
		"UTF-16":            "\xff\xfeu\x00s\x00e\x00r\x00 \x00a\x00",
	} {
		path := filepath.Join(t.TempDir(), "users.acl")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if users, err := ReadFile(path); err != nil || len(users) != 1 || strings.Join(users[0].Words, " ") != "a" {
			t.Errorf("with %s: %q, %v", name, users, err)
		}
	}
}
