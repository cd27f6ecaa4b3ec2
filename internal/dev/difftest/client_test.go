package difftest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// shownCommands is how much of its history a failure shows.
const shownCommands = 40

// history is the commands of a round, for a failure's report.
type history struct {
	t        *testing.T
	commands []string
}

func (h *history) fail(format string, args ...any) {
	h.t.Helper()
	recent := h.commands[max(0, len(h.commands)-shownCommands):]
	h.t.Fatalf("seed %d, after\n%s\n\n%s", *seed, strings.Join(recent, "\n"), fmt.Sprintf(format, args...))
}

// client is a connection to each of the two servers, kept in the same state.
type client struct {
	*history
	name          string
	sluice, redis *conn
	inMulti       bool
	// queued has the allowances of each command since MULTI.
	queued [][]allowance
}

func (c *client) note(args []string) {
	c.commands = append(c.commands, fmt.Sprintf("%s> %.300s", c.name, showCommand(args)))
}

// both sends a command to both servers, and compares nothing.
func (c *client) both(args ...string) (sluice, redis reply) {
	c.note(args)
	c.sluice.send(args...)
	c.redis.send(args...)
	return c.sluice.receive(), c.redis.receive()
}

func (c *client) expect(sluice, redis reply, allow ...allowance) {
	c.t.Helper()
	if agree(sluice, redis, allow...) {
		return
	}
	var reasons []string
	for _, a := range allow {
		reasons = append(reasons, a.reason)
	}
	c.fail("Sluice: %.2000s\nRedis:  %.2000s\nallowing for: %q", sluice, redis, reasons)
}

// compare sends a command to both servers, checks that they agree, and returns
// Sluice's reply.
func (c *client) compare(args []string, allow ...allowance) reply {
	c.t.Helper()
	sluice, redis := c.both(args...)
	queued := c.queued
	switch {
	case c.inMulti && args[0] == "EXEC" && sluice.isAggregate() && len(sluice.elems) == len(redis.elems):
		for i := range sluice.elems {
			c.expect(sluice.elems[i], redis.elems[i], queued[i]...)
		}
		c.expect(reply{kind: sluice.kind}, reply{kind: redis.kind, null: redis.null})
	case c.inMulti && (args[0] != "EXEC" || !sluice.isAggregate()):
		c.expect(sluice, redis)
	default:
		c.expect(sluice, redis, allow...)
	}
	switch {
	case args[0] == "MULTI":
		c.inMulti = true
	case args[0] == "EXEC" || args[0] == "DISCARD":
		c.inMulti, c.queued = false, nil
	case c.inMulti && !sluice.isError():
		c.queued = append(queued, allow)
	}
	return sluice
}

// follow runs a recipe's command, and reports whether that succeeded.
func (c *client) follow(r *recipe, args []string) bool {
	switch {
	case r.run != nil:
		return !c.inMulti && !r.run(c, args).isError()
	case r.blocking && !c.inMulti:
		c.compare([]string{"MULTI"})
		c.compare(args, r.allow...)
		result := c.compare([]string{"EXEC"})
		return len(result.elems) == 1 && !result.elems[0].isError()
	}
	result := c.compare(args, r.allow...)
	return !result.isError() && result.text != "QUEUED"
}

// wholeScan runs a command of the SCAN family, whose cursor is at cursorIndex,
// to the end on each server. The elements come in groups of size.
func wholeScan(cursorIndex, size int, allow ...allowance) func(*client, []string) reply {
	walk := func(server *conn, args []string) reply {
		args = slices.Clone(args)
		all, seen := reply{kind: '*'}, map[string]bool{}
		for {
			page := server.do(args...)
			if page.isError() {
				return page
			}
			for group := range slices.Chunk(page.elems[1].elems, size) {
				if !seen[group[0].text] {
					seen[group[0].text], all.elems = true, append(all.elems, group...)
				}
			}
			if args[cursorIndex] = page.elems[0].text; args[cursorIndex] == "0" {
				return sortGroups(all, size)
			}
		}
	}
	return func(c *client, args []string) reply {
		c.note(args)
		sluice, redis := walk(c.sluice, args), walk(c.redis, args)
		if sluice.isError() || args[cursorIndex] == "0" {
			c.expect(sluice, redis, allow...)
		} else if redis.isError() { // what any other cursor means is up to the server
			c.expect(sluice, redis)
		}
		return sluice
	}
}

// drawnFrom checks a command like SRANDMEMBER: its reply has the shape of Redis's,
// and its elements, in groups of size if there is a third argument, are among
// those that the listing command gives for the key.
func drawnFrom(listing string, size int, listingOptions ...string) func(*client, []string) reply {
	return func(c *client, args []string) reply {
		drawn := c.compare(args, anyText)
		if drawn.isError() {
			return drawn
		}
		available := map[string][]string{}
		for group := range slices.Chunk(c.sluice.must(append([]string{listing, args[1]}, listingOptions...)...).leaves(), size) {
			available[group[0]] = group
		}
		drawnSize := 1
		if len(args) > 3 {
			drawnSize = size
		}
		for group := range slices.Chunk(drawn.leaves(), drawnSize) {
			if found := available[group[0]]; found == nil || !slices.Equal(found[:drawnSize], group) {
				c.fail("%q is not there to be drawn", group)
			}
			if len(args) > 2 && !strings.HasPrefix(args[2], "-") {
				delete(available, group[0])
			}
		}
		return drawn
	}
}
