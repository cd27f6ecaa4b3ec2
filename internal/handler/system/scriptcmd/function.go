package scriptcmd

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/redis/glob"
	"github.com/sluice/sluice/internal/redis/rdb"
)

func (f *family) functionSpecs() []command.Spec {
	const write = command.NoScript | command.Write
	// Changes run one at a time, so that the log has them in the order they were made.
	alone := func(_ *command.Call, plan *command.Plan) { plan.Serial = true }
	unordered := []string{"nondeterministic_output_order"}
	return []command.Spec{
		{Name: "function|load", Arity: -3, Flags: write | command.DenyOOM, Tips: onAllShards, Plan: alone, Run: f.loadLibrary, Summary: "Adds a library of functions."},
		{Name: "function|delete", Arity: 3, Flags: write, Tips: onAllShards, Plan: alone, Run: f.deleteLibrary, Summary: "Removes a library."},
		{Name: "function|flush", Arity: -2, Flags: write, Tips: onAllShards, Plan: alone, Run: f.flushLibraries, Summary: "Removes all libraries."},
		{Name: "function|restore", Arity: -3, Flags: write | command.DenyOOM, Tips: onAllShards, Plan: alone, Run: f.restoreLibraries, Summary: "Adds the libraries in a payload of FUNCTION DUMP."},
		{Name: "function|dump", Arity: 2, Flags: command.NoScript, Run: dumpLibraries, Summary: "Gives all libraries as one payload."},
		{Name: "function|list", Arity: -2, Flags: command.NoScript, Tips: unordered, Run: f.listLibraries, Summary: "Describes the libraries."},
		{Name: "function|stats", Arity: 2, Flags: command.NoScript | command.AllowBusy, Tips: []string{"nondeterministic_output", "request_policy:all_shards", "response_policy:special"}, Run: f.functionStats, Summary: "Describes the function that has run longest, and counts the libraries."},
		{Name: "function|kill", Arity: 2, Flags: command.NoScript | command.AllowBusy, Tips: onOneShard, Run: f.kill(true), Summary: "Stops the function that has run longest, unless it has written."},
	}
}

// extend installs base plus the libraries with these sources, all or none. It
// returns the last one's name.
func (f *family) extend(c *command.Call, base *catalog, sources []string, replace bool) (name string, ok bool) {
	next := base.clone()
	for _, source := range sources {
		var err error
		name, err = f.compileInto(next, source, replace)
		if err != nil && !c.Client.Replays() {
			c.Out.Error("ERR " + err.Error())
			return "", false
		}
		if err != nil {
			// Another interpreter has accepted it.
			next.remove(script.LibraryName(source))
			f.keepUnusable(next, source, err)
		}
	}
	f.install(c.Tx, next)
	return name, true
}

// Load is the arguments of FUNCTION LOAD or RESTORE.
type Load struct {
	Sources        []string
	Replace, Flush bool
}

// ParseLoad reads a call of FUNCTION LOAD. An error's text is Redis's reply, without "ERR ".
func ParseLoad(c *command.Call) (Load, error) {
	last := len(c.Args) - 1
	for i := 2; i < last; i++ {
		if !c.Is(i, "replace") {
			return Load{}, errors.New("Unknown option given: " + command.Echo(c.Args[i]))
		}
	}
	return Load{Sources: []string{string(c.Args[last])}, Replace: last > 2}, nil
}

// ParseRestore is ParseLoad for FUNCTION RESTORE.
func ParseRestore(c *command.Call) (load Load, err error) {
	load.Flush, load.Replace = c.Is(3, "flush"), c.Is(3, "replace")
	if len(c.Args) > 4 || len(c.Args) == 4 && !load.Flush && !load.Replace && !c.Is(3, "append") {
		return load, errors.New("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	if load.Sources, err = rdb.PayloadFunctions(c.Args[2]); errors.Is(err, rdb.ErrPayloadFooter) {
		err = errors.New("payload version or checksum are wrong")
	}
	return load, err
}

func (f *family) loadLibrary(c *command.Call) {
	if load, err := ParseLoad(c); err != nil {
		c.ReplyOutcome(err)
	} else if name, ok := f.extend(c, f.currentCatalog(c), load.Sources, load.Replace); ok {
		c.Out.BulkString(name)
	}
}

func (f *family) deleteLibrary(c *command.Call) {
	next := f.currentCatalog(c).clone()
	if !next.remove(string(c.Args[2])) {
		c.Out.Error("ERR Library not found")
		return
	}
	f.install(c.Tx, next)
	c.Out.OK()
}

func (f *family) flushLibraries(c *command.Call) {
	if acceptsFlushMode(c, "FUNCTION") {
		f.install(c.Tx, &catalog{})
		c.Out.OK()
	}
}

func dumpLibraries(c *command.Call) {
	var payload bytes.Buffer
	w := rdb.NewPayloadWriter(&payload, rdb.Options{Version: rdb.VersionRedis70})
	for _, source := range c.Keyspace().Libraries().All() {
		w.Function([]byte(source))
	}
	if err := w.Close(); err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	c.Out.Bulk(payload.Bytes())
}

func (f *family) restoreLibraries(c *command.Call) {
	if c.TooManyArgs(4) {
		return
	}
	base := f.currentCatalog(c)
	load, err := ParseRestore(c)
	if load.Flush {
		base = &catalog{}
	}
	if err != nil {
		c.ReplyOutcome(err)
	} else if _, ok := f.extend(c, base, load.Sources, load.Replace); ok {
		c.Out.OK()
	}
}

func (f *family) listLibraries(c *command.Call) {
	var pattern []byte
	fields := 3
	for i := 2; i < len(c.Args); i++ {
		switch {
		case c.Is(i, "withcode") && fields == 3:
			fields++
		case !c.Is(i, "libraryname") || pattern != nil:
			c.Out.Error("ERR Unknown argument " + command.Echo(c.Args[i]))
			return
		case i+1 == len(c.Args):
			c.Out.Error("ERR library name argument was not given")
			return
		default:
			if i++; !c.CheckPattern(i) {
				return
			}
			pattern = c.Args[i]
		}
	}
	libraries := slices.DeleteFunc(f.currentCatalog(c).all(), func(library storedLibrary) bool {
		return pattern != nil && !glob.MatchFold(pattern, library.Name)
	})
	c.Out.Array(len(libraries))
	for _, library := range libraries {
		if library.mistake == nil {
			c.Out.Map(fields)
		} else {
			c.Out.Map(fields + 1)
		}
		c.Out.TextField("library_name", library.Name)
		c.Out.TextField("engine", "LUA")
		c.Out.BulkString("functions")
		c.Out.Array(len(library.Functions))
		for _, function := range library.Functions {
			describeFunction(c, function)
		}
		if fields > 3 {
			c.Out.TextField("library_code", library.Source)
		}
		if library.mistake != nil {
			c.Out.TextField("error", library.mistake.Error())
		}
	}
}

func describeFunction(c *command.Call, function *script.Program) {
	c.Out.Map(3)
	c.Out.TextField("name", function.Name)
	if c.Out.BulkString("description"); function.Description == "" {
		c.Out.Null()
	} else {
		c.Out.BulkString(function.Description)
	}
	c.Out.BulkString("flags")
	flags := function.Flags.Names()
	c.Out.Set(len(flags))
	for _, flag := range flags {
		c.Out.Simple(flag)
	}
}

func (f *family) functionStats(c *command.Call) {
	c.Out.Map(2)
	c.Out.BulkString("running_script")
	f.longRuns.visit(func(runs []*run) {
		r := culprit(runs)
		if r == nil || !r.isFunction {
			c.Out.Null()
			return
		}
		c.Out.Map(3)
		c.Out.TextField("name", r.program.Name)
		c.Out.BulkString("command")
		c.Out.BulkStrings("fcall", r.program.Name)
		c.Out.IntField("duration_ms", time.Since(r.longSince).Milliseconds())
	})
	current := f.currentCatalog(c)
	c.Out.BulkString("engines")
	c.Out.Map(1)
	c.Out.BulkString("LUA")
	c.Out.Map(2)
	c.Out.IntField("libraries_count", int64(current.count))
	c.Out.IntField("functions_count", int64(current.functions.Len()))
}
