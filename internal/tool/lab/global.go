package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/local"
)

// globalProbeInterval is short, since a node would lack an entry only just after its start.
const globalProbeInterval = 20 * time.Millisecond

// The lab's global entries each hold the number of the change that last set them.
const (
	globalOption = iota
	globalUser
	globalLibrary
	globalKinds
)

var globalNames = [globalKinds]string{"option", "user", "library"}

// globalNumbers has the number of a change for each kind of entry, or 0 for none.
type globalNumbers [globalKinds]int64

// globalChanges is what the global steps have done. The experiment's mu guards acknowledged.
type globalChanges struct {
	sent         int64
	acknowledged globalNumbers
	watch        sync.Once
}

// globalOptionBase is the default of the option that holds a change's number above it.
const globalOptionBase = 128

func globalCommands(number int64) [globalKinds][]any {
	library := fmt.Sprintf("#!lua name=lab\nredis.register_function{function_name='lab_change', callback=function() return %d end, flags={'no-writes'}}", number)
	return [globalKinds][]any{
		globalOption:  {"CLUSTER", "GLOBAL", "CONFIG", "SET", "acllog-max-len", globalOptionBase + number},
		globalUser:    {"CLUSTER", "GLOBAL", "ACL", "SETUSER", "lab", "resetkeys", fmt.Sprint("~", number)},
		globalLibrary: {"CLUSTER", "GLOBAL", "FUNCTION", "LOAD", "REPLACE", library},
	}
}

// changeGlobals sets an option, a user and a library through each of a step's nodes.
func (e *experiment) changeGlobals(ctx context.Context, a *act) error {
	if !e.options.Program.IsSluice {
		return skipped{"only Sluice has global entries", true}
	}
	e.globals.watch.Do(func() {
		for node := range e.cluster.Nodes {
			e.background.Go(func() { e.watchGlobals(e.underLoad, node) })
		}
	})
	return e.askEach(ctx, a, func(ctx context.Context, node int) error {
		e.globals.sent++
		var failures [globalKinds]error
		// Each waits for every node that seems to be up, so they go together.
		var sending sync.WaitGroup
		for kind, command := range globalCommands(e.globals.sent) {
			sending.Go(func() {
				if failures[kind] = e.cluster.Nodes[node].Do(ctx, command...).Err(); failures[kind] == nil {
					e.update(func() { e.globals.acknowledged[kind] = e.globals.sent })
				}
			})
		}
		sending.Wait()
		return cmp.Or(failures[:]...)
	})
}

// watchGlobals checks that a node which says it is ready has every change from before its start.
func (e *experiment) watchGlobals(ctx context.Context, node int) {
	var floor globalNumbers
	for tick.Sleep(ctx, globalProbeInterval) {
		var away bool
		e.update(func() {
			if away = e.nodes[node].down || e.absent[node]; away {
				floor = e.globals.acknowledged
			}
		})
		if away || floor == (globalNumbers{}) {
			continue
		}
		asking, cancel := e.briefly(ctx)
		held, leads, err := readGlobals(asking, e.cluster.Nodes[node])
		cancel()
		if err != nil {
			continue
		}
		if !leads { // its primary may have yet to hear of the change
			held[globalLibrary] = floor[globalLibrary]
		}
		if err := held.reach(floor); err != nil {
			e.find(history.GlobalMissing, fmt.Sprintf("%s said that it was ready, but %v before its start.", e.result.nodeName(node), err))
		}
		floor = globalNumbers{}
	}
}

func (held globalNumbers) reach(floor globalNumbers) error {
	for kind := range globalKinds {
		if held[kind] < floor[kind] {
			return fmt.Errorf("had the global %s of change %d, though change %d was acknowledged", globalNames[kind], held[kind], floor[kind])
		}
	}
	return nil
}

// readGlobals fails unless the node is ready. It asks over one connection, and so one run of the node.
func readGlobals(ctx context.Context, server *local.Server) (held globalNumbers, leads bool, err error) {
	replies, err := server.DoAll(ctx, []any{"SLUICE", "READY"}, []any{"ROLE"},
		[]any{"CONFIG", "GET", "acllog-max-len"}, []any{"ACL", "LIST"}, []any{"FCALL_RO", "lab_change", 0})
	if err != nil {
		return held, false, err
	}
	role, roleErr := replies[1].Slice()
	option, optionErr := replies[2].StringSlice()
	users, usersErr := replies[3].StringSlice()
	number, libraryErr := replies[4].Int64()
	if redis.HasErrorPrefix(libraryErr, "Function not found") {
		libraryErr = nil
	}
	if err := errors.Join(replies[0].Err(), roleErr, optionErr, usersErr, libraryErr); err != nil {
		return held, false, err
	}
	held[globalLibrary] = number
	held[globalOption], err = strconv.ParseInt(option[len(option)-1], 10, 64)
	held[globalOption] -= globalOptionBase
	for _, user := range users {
		if _, pattern, has := strings.Cut(user, " ~"); has && strings.HasPrefix(user, "user lab ") {
			_, _ = fmt.Sscan(pattern, &held[globalUser]) // anything else counts as no change
		}
	}
	return held, role[0] == "master", err
}

// compareGlobals waits for all nodes of a whole cluster to have the same entries, with every acknowledged change.
func (e *experiment) compareGlobals(ctx context.Context) {
	if e.globals.acknowledged == (globalNumbers{}) {
		return
	}
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	var wrong error
	err := local.Poll(ctx, func() error {
		var first globalNumbers
		for i, node := range e.present() {
			held, _, err := readGlobals(ctx, e.cluster.Nodes[node])
			if err != nil {
				return fmt.Errorf("%s: %w", e.result.nodeName(node), err)
			}
			if i == 0 {
				first = held
			}
			if err = held.reach(e.globals.acknowledged); err == nil && held != first {
				err = fmt.Errorf("had the changes %v, and another node %v", held, first)
			}
			if err != nil {
				wrong = fmt.Errorf("%s %w", e.result.nodeName(node), err)
				return wrong
			}
		}
		return nil
	})
	switch {
	case err != nil && wrong != nil:
		e.find(history.GlobalMissing, fmt.Sprintf("With the cluster whole and at rest, %v.", wrong))
	case err != nil:
		e.result.Undecided = fmt.Sprintf("the global entries could not be compared: %v", err)
	}
}
