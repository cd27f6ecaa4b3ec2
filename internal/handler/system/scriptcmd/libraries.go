package scriptcmd

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// Libraries gives the rest of the node access to the function libraries.
type Libraries struct {
	family *family
	keys   *keyspace.Keyspace
}

// Compile compiles the libraries that have been loaded, and logs those that cannot be
// used. Otherwise their first use does.
func (l Libraries) Compile() { l.family.compileCatalog(l.keys) }

// Sources returns the source of each library, by name.
func (l Libraries) Sources() map[string]string {
	sources := map[string]string{}
	for _, source := range l.keys.Libraries().All() {
		sources[script.LibraryName(source)] = source
	}
	return sources
}

// Vet says why sources could not be loaded beside the libraries in base, which is by name.
// It changes nothing.
func (l Libraries) Vet(base map[string]string, sources []string, replace bool) error {
	current, trial := l.family.compileCatalog(l.keys), &catalog{}
	for name, source := range base {
		if library, known := current.library(name, source); known {
			trial.include(library)
		} else {
			_, _ = l.family.compileInto(trial, source, true) // one that does not fit is in nobody's way
		}
	}
	for _, source := range sources {
		if _, err := l.family.compileInto(trial, source, replace); err != nil {
			return err
		}
	}
	return nil
}

// Change removes the libraries that unwanted picks, and makes those in wanted, which is by
// name, the same as there. It is one transaction in the change log, and only for a primary.
// A library that cannot be loaded is left as it was, and has its mistake in the result.
func (l Libraries) Change(ctx context.Context, unwanted func(name string) bool, wanted map[string]string) (mistakes map[string]error, err error) {
	current, compiled := l.family.compileCatalog(l.keys), map[string]*script.Library{}
	mistakes = map[string]error{}
	for name, source := range wanted {
		if _, same := current.library(name, source); same {
			continue
		}
		if library, err := l.family.runner.CompileLibrary(source); err != nil {
			mistakes[name] = err
		} else {
			compiled[name] = library
		}
	}
	if len(compiled) == 0 && !slices.ContainsFunc(current.libraries.Keys(), unwanted) {
		return mistakes, nil
	}
	tx := l.keys.NewTx()
	if err := tx.Begin(ctx, &keyspace.Scope{Serial: true, Writes: true}); err != nil {
		return nil, err
	}
	defer tx.End()
	if l.keys.IsFollower() {
		return nil, errors.New("the node is no longer a primary")
	}
	current = l.family.compileCatalog(l.keys)
	for {
		next, removed, misfit, err := current.changed(unwanted, compiled)
		if err != nil {
			mistakes[misfit] = err
			delete(compiled, misfit)
			continue
		}
		if len(removed)+len(compiled) > 0 {
			l.family.install(tx, next)
			logLibraries(tx, removed, compiled)
		}
		return mistakes, nil
	}
}

// changed returns the catalog with libraries removed and others put in, or the name of one
// that does not fit. All old versions go first, since a function may move between libraries.
func (c *catalog) changed(unwanted func(string) bool, put map[string]*script.Library) (next *catalog, removed []string, misfit string, err error) {
	next = c.clone()
	for _, name := range c.libraries.Keys() {
		if unwanted(name) || put[name] != nil {
			next.remove(name)
			removed = append(removed, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(put)) {
		if err := next.add(storedLibrary{Library: put[name]}, false); err != nil {
			return nil, nil, name, err
		}
	}
	return next, removed, "", nil
}

func logLibraries(tx *keyspace.Tx, removed []string, loaded map[string]*script.Library) {
	for _, name := range removed {
		tx.Effect("FUNCTION", 2).String("DELETE").Bytes([]byte(name))
	}
	for _, library := range loaded {
		tx.Effect("FUNCTION", 3).String("LOAD").String("REPLACE").Bytes([]byte(library.Source))
	}
}

// library returns the library of that name, if it has that source.
func (c *catalog) library(name, source string) (storedLibrary, bool) {
	if named, _ := c.libraries.Get(name); len(named) == 1 && named[0].Source == source {
		return named[0], true
	}
	return storedLibrary{}, false
}
