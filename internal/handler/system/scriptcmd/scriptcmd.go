// Package scriptcmd holds EVAL, FCALL, SCRIPT and FUNCTION.
//
// A script is one transaction, and replicates by its effects. One that is proved to use
// only its declared keys holds just those, like any other command. Any other may have to
// wait for a key while it holds some. In a cluster it holds its keys' whole slot. On a
// standalone node such scripts take turns, so that they cannot deadlock.
package scriptcmd

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// Parts is what the commands work with.
type Parts struct {
	Dispatcher *command.Dispatcher
	Keys       *keyspace.Keyspace
	Info       *info.Registry
	Log        *slog.Logger
	// Closing ends all scripts.
	Closing context.Context
}

type family struct {
	Parts
	runner   script.Runner
	scripts  scriptCache
	catalog  catalogCache
	longRuns longRuns
}

// Install adds the commands to a dispatcher.
func Install(parts Parts) Libraries {
	f := &family{Parts: parts}
	f.runner.NamesOnlyKeys, f.scripts.runner = f.namesOnlyKeys, &f.runner
	for _, specs := range [][]command.Spec{f.evalSpecs(), f.scriptSpecs(), f.functionSpecs()} {
		parts.Dispatcher.Register(command.Family("scripting", command.CategoryScripting, specs...)...)
	}
	parts.Dispatcher.StopLongReaders = f.stopLongReaders
	parts.Info.Add(info.Memory, f.reportMemory)
	return Libraries{f, parts.Keys}
}

// reportMemory counts the interpreters' memory while they run, since they keep none in between.
func (f *family) reportMemory(fields *info.Fields) {
	scripts, scriptBytes := f.scripts.stats()
	libraries := cmp.Or(f.catalog.current.Load(), &catalog{})
	running := f.runner.Memory.LentBytes()
	fields.Bytes("used_memory_lua", running)
	fields.Bytes("used_memory_vm_total", running)
	fields.Int("used_memory_scripts_eval", int64(scriptBytes))
	fields.Int("used_memory_functions", int64(libraries.sizeBytes))
	fields.Bytes("used_memory_scripts", int64(scriptBytes+libraries.sizeBytes))
	fields.Int("number_of_cached_scripts", int64(scripts))
	fields.Int("number_of_libraries", int64(libraries.count))
	fields.Int("number_of_functions", int64(libraries.functions.Len()))
}

var (
	onAllNodes  = []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	onAllShards = []string{"request_policy:all_shards", "response_policy:all_succeeded"}
	onOneShard  = []string{"request_policy:all_shards", "response_policy:one_succeeded"}
)

// CheckFlushMode checks the optional argument of SCRIPT FLUSH and FUNCTION FLUSH.
// Either way the memory is the collector's to free.
func CheckFlushMode(c *command.Call, container string) error {
	if len(c.Args) == 2 || len(c.Args) == 3 && (c.Is(2, "sync") || c.Is(2, "async")) {
		return nil
	}
	return errors.New(container + " FLUSH only support SYNC|ASYNC option")
}

// acceptsFlushMode replies with the error itself.
func acceptsFlushMode(c *command.Call, container string) bool {
	err := CheckFlushMode(c, container)
	if err != nil {
		c.ReplyOutcome(err)
	}
	return err == nil
}
