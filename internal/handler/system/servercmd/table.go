package servercmd

import (
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/glob"
	"github.com/sluice/sluice/internal/redis/resp"
)

func tableSpecs() []command.Spec {
	unordered := []string{"nondeterministic_output_order"}
	return command.Family("server", command.CategoryConnection, []command.Spec{
		{Name: "command", Arity: -1, Flags: anytime, Tips: unordered, Run: commandInfo, Summary: "Describes every command."},
		{Name: "command|info", Arity: -2, Flags: anytime, Tips: unordered, Run: commandInfo, Summary: "Describes the named commands, or all."},
		{Name: "command|docs", Arity: -2, Flags: anytime, Tips: unordered, Run: commandDocs, Summary: "Gives the summaries and arguments of the named commands, or all."},
		{Name: "command|list", Arity: -2, Flags: anytime, Tips: unordered, Run: commandList, Summary: "Lists the names of the commands."},
		{Name: "command|count", Arity: 2, Flags: anytime, Run: commandCount, Summary: "Counts the commands."},
		{Name: "command|getkeys", Arity: -3, Flags: anytime, Run: commandKeys, Summary: "Picks the keys out of a command."},
		{Name: "command|getkeysandflags", Arity: -3, Flags: anytime, Run: commandKeys, Summary: "Picks the keys out of a command, and says how it uses them."},
	}...)
}

// public drops the commands that clients cannot see.
func public(specs []*command.Spec) []*command.Spec {
	return slices.DeleteFunc(slices.Clone(specs), func(spec *command.Spec) bool {
		return spec == nil || spec.Flags.Has(command.Internal) || spec.IsRenamed()
	})
}

// requested returns the commands that the arguments name, with nil for an unknown one.
func requested(c *command.Call) []*command.Spec {
	if len(c.Args) <= 2 {
		return c.Table().Commands()
	}
	specs := make([]*command.Spec, len(c.Args)-2)
	for i, name := range c.Args[2:] {
		if spec := c.Table().Named(command.Echo(name)); spec != nil && !spec.Flags.Has(command.Internal) && !spec.IsRenamed() {
			specs[i] = spec
		}
	}
	return specs
}

// writeEach streams the entries, since naming one command many times makes a reply of any size.
func writeEach(c *command.Call, specs []*command.Spec, write func(*resp.Writer, *command.Spec)) {
	c.Out.Defer(func(out *resp.Writer) error {
		for _, spec := range specs {
			write(out, spec)
			if err := out.Spill(); err != nil {
				return err
			}
		}
		return nil
	}, nil)
}

func commandCount(c *command.Call) { c.Out.Int(int64(len(c.Table().Commands()))) }

func commandInfo(c *command.Call) {
	specs := requested(c)
	c.Out.Array(len(specs))
	writeEach(c, specs, writeInfo)
}

func writeInfo(out *resp.Writer, spec *command.Spec) {
	if spec == nil {
		out.Null()
		return
	}
	flags := spec.Flags.Names()
	if spec.MovableKeys() {
		flags = append(flags, "movablekeys")
	}
	out.Array(10)
	out.BulkString(spec.Name)
	out.Int(int64(spec.Arity))
	writeFlags(out, "", flags)
	for _, n := range keyRange(spec) {
		out.Int(int64(n))
	}
	writeFlags(out, "@", spec.Categories.Names())
	out.Set(len(spec.Tips))
	for _, tip := range spec.Tips {
		out.BulkString(tip)
	}
	out.Set(len(spec.Keys))
	for _, key := range spec.Keys {
		writeKeySpec(out, key)
	}
	subcommands := public(spec.Subcommands)
	if len(subcommands) == 0 {
		out.Set(0)
		return
	}
	out.Array(len(subcommands))
	for _, sub := range subcommands {
		writeInfo(out, sub)
	}
}

func writeFlags(out *resp.Writer, prefix string, names []string) {
	out.Set(len(names))
	for _, name := range names {
		out.Simple(prefix + name)
	}
}

// keyRange returns the first key, last key and step that older clients route by.
// They cover the leading runs of keys that join up.
func keyRange(spec *command.Spec) [3]int {
	var first, last, step int
	for _, key := range spec.Keys {
		if key.Index <= 0 || key.Keyword != "" || key.Counted || (first > 0 && key.Index != last+1) {
			continue
		}
		if first == 0 {
			first, step = key.Index, key.Step
		}
		if last = key.Last; last >= 0 {
			last += key.Index
		}
	}
	return [3]int{first, last, step}
}

func writeKeySpec(out *resp.Writer, key command.KeySpec) {
	open := func(name, kind string, fields int) {
		out.BulkString(name)
		out.Map(2)
		out.TextField("type", kind)
		out.BulkString("spec")
		out.Map(fields)
	}
	out.Map(3)
	out.BulkString("flags")
	writeFlags(out, "", key.Access.Names())
	switch {
	case key.Keyword != "":
		open("begin_search", "keyword", 2)
		out.TextField("keyword", key.Keyword)
		out.IntField("startfrom", int64(key.Index))
	case key.Index == 0:
		open("begin_search", "unknown", 0)
		open("find_keys", "unknown", 0)
		return
	default:
		open("begin_search", "index", 1)
		out.IntField("index", int64(key.Index))
	}
	if key.Counted {
		open("find_keys", "keynum", 3)
		out.IntField("keynumidx", 0)
		out.IntField("firstkey", 1)
		out.IntField("keystep", int64(key.Step))
		return
	}
	open("find_keys", "range", 3)
	out.IntField("lastkey", int64(key.Last))
	out.IntField("keystep", int64(key.Step))
	out.IntField("limit", int64(key.Limit))
}

func commandDocs(c *command.Call) {
	specs := public(requested(c))
	c.Out.Map(len(specs))
	writeEach(c, specs, writeDocs)
}

func writeDocs(out *resp.Writer, spec *command.Spec) {
	subcommands := public(spec.Subcommands)
	out.BulkString(spec.Name)
	arguments := argumentsByCommand()[spec.Name]
	out.Map(2 + min(len(arguments), 1) + min(len(subcommands), 1))
	out.TextField("summary", spec.Summary)
	out.TextField("group", spec.Group)
	if len(arguments) > 0 {
		(&argumentWriter{out: out, keySpecs: len(spec.Keys)}).writeAll(arguments)
	}
	if len(subcommands) > 0 {
		out.BulkString("subcommands")
		out.Map(len(subcommands))
		for _, sub := range subcommands {
			writeDocs(out, sub)
		}
	}
}

func commandList(c *command.Call) {
	var wanted func(*command.Spec) bool
	switch filtered := len(c.Args) == 5 && c.Is(2, "filterby"); {
	case len(c.Args) == 2:
		wanted = func(*command.Spec) bool { return true }
	case filtered && c.Is(3, "module"):
		wanted = func(*command.Spec) bool { return false }
	case filtered && c.Is(3, "pattern"):
		if !c.CheckPattern(4) {
			return
		}
		wanted = func(spec *command.Spec) bool { return glob.MatchFold(c.Args[4], spec.Name) }
	case filtered && c.Is(3, "aclcat"):
		wanted = func(spec *command.Spec) bool {
			return slices.ContainsFunc(spec.Categories.Names(), func(name string) bool { return c.Is(4, name) })
		}
	default:
		c.Out.Error(command.ErrSyntax)
		return
	}
	var names []string
	for _, spec := range public(c.Table().All()) {
		if wanted(spec) {
			names = append(names, spec.Name)
		}
	}
	c.Out.BulkStrings(names...)
}

func commandKeys(c *command.Call) {
	args := c.Args[2:]
	switch spec := c.Table().Lookup(args); {
	case spec == nil || spec.Flags.Has(command.Internal):
		c.Out.Error("ERR Invalid command specified")
	case spec.FindKeys == nil && !slices.ContainsFunc(spec.Keys, func(key command.KeySpec) bool { return key.Access&command.NotKey == 0 }):
		c.Out.Error("ERR The command has no key arguments")
	case !spec.AcceptsArgs(len(args)):
		c.Out.Error("ERR Invalid number of arguments specified for command")
	default:
		writeKeys(c, spec, args)
	}
}

func writeKeys(c *command.Call, spec *command.Spec, args [][]byte) {
	count := len(spec.AppendKeys(nil, args))
	if count == 0 && !spec.Flags.Has(command.NoMandatoryKeys) {
		c.Out.Error("ERR Invalid arguments specified for command")
		return
	}
	c.Out.Array(count)
	spec.EachKey(args, func(index int, access command.KeyAccess) {
		if c.Is(1, "getkeys") {
			c.Out.Bulk(args[index])
			return
		}
		c.Out.Array(2)
		c.Out.Bulk(args[index])
		writeFlags(c.Out, "", access.Names())
	})
}
