// Command gendocs writes the list of commands in the docs. It starts a node and
// asks it, so the page says what clients are told.
package main

//go:generate go run . ../../../docs/reference/commands.md

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/node"
)

const introduction = `# Commands

These are all the commands that Sluice has. Arguments, replies and errors are those of Redis or Valkey; [one page](redis-differences.md) lists the differences, and [what is left out](redis-differences.md#what-is-left-out). *Arguments* does not count the command's name. *Categories* are those of [ACL rules](security.md#users).

This page is written from the command table by ` + "`go generate ./internal/dev/gendocs`.\n"

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("usage: reference FILE")
	}
	page, err := render()
	if err != nil {
		return err
	}
	return os.WriteFile(args[0], []byte(page), 0o644)
}

func render() (string, error) {
	table, docs, err := askNode()
	if err != nil {
		return "", err
	}
	rows := map[string][]string{}
	addRows(rows, table, docs)
	page := introduction
	for _, group := range slices.Sorted(maps.Keys(rows)) {
		title := strings.ToUpper(group[:1]) + strings.ReplaceAll(group[1:], "-", " ")
		page += "\n## " + title + "\n\n| Command | Arguments | Categories | What it does |\n|---|---|---|---|\n" + strings.Join(rows[group], "")
	}
	return page, nil
}

// askNode returns the replies to COMMAND and COMMAND DOCS.
func askNode() (table, docs resp.Reply, err error) {
	dir, err := os.MkdirTemp("", "sluice")
	if err != nil {
		return table, docs, err
	}
	defer os.RemoveAll(dir)
	n, err := node.Start(node.Config{
		Args:   []string{"--port", "0", "--unixsocket", "socket", "--dir", dir, "--save", ""},
		Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return table, docs, err
	}
	defer n.Close()
	conn, err := net.Dial("unix", n.Addr())
	if err != nil {
		return table, docs, err
	}
	defer conn.Close()
	_, writeErr := conn.Write([]byte("COMMAND\r\nCOMMAND DOCS\r\n"))
	replies := resp.NewReader(conn)
	table, tableErr := replies.ReadReply()
	docs, docsErr := replies.ReadReply()
	return table, docs, errors.Join(writeErr, tableErr, docsErr, table.Err(), docs.Err())
}

// addRows files a table row for each command under its group.
func addRows(rows map[string][]string, table, docs resp.Reply) {
	for _, entry := range table.Elems {
		name, arity, categories, subcommands := entry.Elems[0].Text, entry.Elems[1].Int, entry.Elems[6], entry.Elems[9]
		doc := field(docs, name)
		// A container that is nothing by itself needs no row, and every container has HELP.
		if (len(subcommands.Elems) == 0 || arity == -1) && !strings.HasSuffix(name, "|help") {
			group := cmp.Or(field(doc, "group").Text, "other")
			rows[group] = append(rows[group], row(name, arity, categories, field(doc, "summary").Text))
		}
		addRows(rows, subcommands, field(doc, "subcommands"))
	}
}

func row(name string, arity int64, categories resp.Reply, summary string) string {
	words := strings.Split(strings.ToUpper(name), "|")
	arguments := fmt.Sprint(max(arity, -arity) - int64(len(words)))
	if arity < 0 {
		arguments += "+"
	}
	var names []string
	for _, category := range categories.Elems {
		names = append(names, strings.TrimPrefix(category.Text, "@"))
	}
	return fmt.Sprintf("| `%s` | %s | %s | %s |\n", strings.Join(words, " "), arguments, strings.Join(names, ", "), strings.ReplaceAll(summary, "|", `\|`))
}

func field(pairs resp.Reply, name string) resp.Reply {
	for pair := range slices.Chunk(pairs.Elems, 2) {
		if pair[0].Text == name {
			return pair[1]
		}
	}
	return resp.Reply{}
}
