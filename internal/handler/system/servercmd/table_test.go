package servercmd_test

import (
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

// describeCommands returns, by name, what clients route by and ACL rules decide by.
func describeCommands(t *testing.T, addr string) map[string]string {
	conn := nodetest.Dial(t, addr)
	conn.Send("COMMAND")
	table, err := resp.NewReader(conn).ReadReply()
	if err != nil {
		t.Fatal(err)
	}
	described := map[string]string{}
	for entries := table.Elems; len(entries) > 0; entries = entries[1:] {
		fields := entries[0].Elems
		flags := slices.DeleteFunc(fields[2].Elems, func(flag resp.Reply) bool {
			return !slices.Contains([]string{"write", "readonly", "denyoom", "admin", "no_auth", "movablekeys"}, flag.Text)
		})
		for i, keySpec := range fields[8].Elems {
			if keySpec.Elems[0].Text == "notes" {
				fields[8].Elems[i].Elems = keySpec.Elems[2:]
			}
		}
		kept := slices.Concat(fields[1:2], flags, fields[3:7], fields[8:9])
		described[fields[0].Text] = resp.Reply{Kind: resp.KindArray, Elems: kept}.String()
		entries = append(entries, fields[9].Elems...)
	}
	return described
}

func TestCommandTableAgreesWithRedis(t *testing.T) {
	theirs := describeCommands(t, testkit.StartRedis(t).Addr())
	compared := 0
	for name, ours := range describeCommands(t, nodetest.Start(t).Addr()) {
		if want, known := theirs[name]; known && differences[name] == "" {
			if compared++; ours != want {
				t.Errorf("%s:\n got %s\nwant %s", name, ours, want)
			}
		}
	}
	if compared < 100 {
		t.Errorf("only %d commands were compared", compared)
	}
}

// differences gives the reason why a command is not described as Redis 7.0 does.
var differences = map[string]string{
	"cluster|forget":          "it takes FORCE",
	"command|getkeys":         "Redis 7.2 takes a command without arguments",
	"command|getkeysandflags": "Redis 7.2 takes a command without arguments",
	"zrank":                   "Redis 7.2 added WITHSCORE",
	"zrevrank":                "Redis 7.2 added WITHSCORE",
	"sinterstore":             "the destination is overwritten, as by SUNIONSTORE; ACL rules see no difference",
	"debug":                   "it has real subcommands, and the flags are theirs",
}
