package globalcmd

import (
	"errors"
	"maps"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/handler/system/scriptcmd"
)

// librariesToBe returns the libraries that this node has once it has applied the entries, by name.
func (f *Family) librariesToBe(globals *topology.Globals) (map[string]string, error) {
	sources := f.Libraries.Sources()
	removed := removedAfter(globals, globals.OrEmpty().Swept[f.Agent.View().Shard.ID])
	maps.DeleteFunc(sources, func(name, _ string) bool { return removed(name) })
	global, err := sourcesAfter(globals, 0)
	maps.Copy(sources, global)
	return sources, err
}

func (f *Family) addLibraries(globals *topology.Globals, load scriptcmd.Load) (result outcome, err error) {
	var base map[string]string
	if load.Flush {
		result.set = []topology.Global{{GlobalKey: topology.OtherLibraries, Removed: true}}
	} else if base, err = f.librariesToBe(globals); err != nil {
		return result, err
	}
	for _, source := range load.Sources {
		packed, err := pack(source)
		if err != nil {
			return result, err
		}
		result.set = append(result.set, topology.Global{GlobalKey: topology.GlobalKey{Kind: topology.GlobalLibrary, Name: script.LibraryName(source)}, Value: packed})
	}
	return result, f.Libraries.Vet(base, load.Sources, load.Replace)
}

func (f *Family) loadLibrary(c *command.Call, globals *topology.Globals) (outcome, error) {
	load, err := scriptcmd.ParseLoad(c)
	if err != nil {
		return outcome{}, err
	}
	result, err := f.addLibraries(globals, load)
	result.reply = func() { c.Out.BulkString(script.LibraryName(load.Sources[0])) }
	return result, err
}

func (f *Family) restoreLibraries(c *command.Call, globals *topology.Globals) (outcome, error) {
	load, err := scriptcmd.ParseRestore(c)
	if err != nil {
		return outcome{}, err
	}
	return f.addLibraries(globals, load)
}

func (f *Family) deleteLibrary(c *command.Call, globals *topology.Globals) (outcome, error) {
	name := string(c.Args[2])
	sources, err := f.librariesToBe(globals)
	if _, exists := sources[name]; err == nil && !exists {
		err = errors.New("Library not found") //nolint:staticcheck // Redis's text
	}
	return outcome{set: []topology.Global{{GlobalKey: topology.GlobalKey{Kind: topology.GlobalLibrary, Name: name}, Removed: true}}}, err
}

func flushLibraries(c *command.Call, _ *topology.Globals) (outcome, error) {
	return outcome{set: []topology.Global{{GlobalKey: topology.OtherLibraries, Removed: true}}}, scriptcmd.CheckFlushMode(c, "FUNCTION")
}
