package up

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/sluice/sluice/internal/tool/local"
)

const viewTimeout = 5 * time.Second

// describe prints the nodes and how to connect.
func describe(ctx context.Context, cluster *local.Cluster, dir string, options Options, out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "\nADDRESS\tPID\tROLE\tSERVES")
	for _, node := range cluster.Nodes {
		role, serves := roleOf(ctx, node)
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\n", node.Addr(), node.PID(), role, serves)
	}
	table.Flush()
	connect := append([]string{"redis-cli", "-c", "-p", strconv.Itoa(cluster.Nodes[0].Port)}, options.Access.ToolArgs()...)
	if options.Access.Password != "" {
		connect = append(connect, "--askpass")
	}
	pages := dashboards(options.HTTPPort).describe(len(cluster.Nodes), options.Access.TLS != nil)
	fmt.Fprintf(out, "\nConnect:    %s\nDashboard:  %s\nLogs:       %s\nStop:       Ctrl-C\n",
		shellCommand(connect), pages, filepath.Join(dir, "*", filepath.Base(cluster.Nodes[0].LogPath())))
}

func roleOf(ctx context.Context, node *local.Server) (role, serves string) {
	ctx, cancel := context.WithTimeout(ctx, viewTimeout)
	defer cancel()
	view, err := node.View(ctx)
	if err != nil {
		return "unknown", err.Error()
	}
	self, isMember := view.Self()
	if !isMember {
		return "removed", "nothing, until sluice add-node"
	}
	if primary, ok := view.WithID(self.PrimaryID); ok {
		return "replica", "a copy of " + primary.Addr
	}
	if len(self.Slots) == 0 {
		return "primary", "no slots"
	}
	return "primary", "slots " + strings.Join(self.Slots, ",")
}

// describeEnd says how a node ended and how to start it again, without showing the password.
func describeEnd(node *local.Server, out io.Writer) {
	var secrets string
	for _, entry := range node.Env {
		name, value, _ := strings.Cut(entry, "=")
		if name == "SLUICE_USER" {
			user, _, _ := strings.Cut(value, " ")
			value = shellCommand([]string{user + " on ~* &* +@all >"})
		} else {
			value = ""
		}
		secrets += name + "=" + value + `"${REDISCLI_AUTH:?set it to the password}" `
	}
	fmt.Fprintf(out, "\nNode %s (pid %d) has ended: %s. Its log is %s\n"+
		"To start it again, run this in another terminal, and stop it there when you are done:\n  %s\n",
		node.Addr(), node.PID(), node.ExitStatus(), node.LogPath(), secrets+shellCommand(node.Command()))
}

var plainWord = regexp.MustCompile(`^[\w./:,+@%-]+$`)

// shellCommand quotes argv for a POSIX shell.
func shellCommand(argv []string) string {
	words := make([]string, len(argv))
	for i, word := range argv {
		if !plainWord.MatchString(word) {
			word = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
		words[i] = word
	}
	return strings.Join(words, " ")
}
