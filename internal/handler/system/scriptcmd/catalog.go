package scriptcmd

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// maxLibraryBytes bounds the sources of all libraries together.
const maxLibraryBytes = 256 << 20

// catalog is the keyspace's function libraries, compiled. It is immutable once in use.
type catalog struct {
	sources   *keyspace.Libraries
	libraries []*script.Library
	// functions is by name in lower case.
	functions map[string]*script.Program
	// broken holds sources from a file that do not compile here. They are kept, so
	// that the next snapshot has them too.
	broken []string
}

type catalogCache struct {
	current atomic.Pointer[catalog]
	// compiling lets one client compile after a load or a full sync.
	compiling sync.Mutex
}

func (f *family) currentCatalog(c *command.Call) *catalog {
	sources := c.Keyspace().Libraries()
	if current := f.catalog.current.Load(); current != nil && current.sources == sources {
		return current
	}
	f.catalog.compiling.Lock()
	defer f.catalog.compiling.Unlock()
	sources = c.Keyspace().Libraries()
	if current := f.catalog.current.Load(); current != nil && current.sources == sources {
		return current
	}
	compiled := &catalog{sources: sources}
	for _, source := range sources.All() {
		library, err := f.runner.CompileLibrary(source)
		if err == nil {
			err = compiled.add(library, false)
		}
		if err != nil {
			firstLine, _, _ := strings.Cut(source, "\n")
			f.Log.Error("a stored function library cannot be used", "library", firstLine, "err", err)
			compiled.broken = append(compiled.broken, source)
		}
	}
	f.catalog.current.Store(compiled)
	return compiled
}

// without returns a copy that lacks the named library.
func (c *catalog) without(name string) *catalog {
	rest := &catalog{broken: c.broken}
	for _, library := range c.libraries {
		if library.Name != name {
			_ = rest.add(library, false) // they went together before
		}
	}
	return rest
}

func (c *catalog) has(name string) bool {
	return slices.ContainsFunc(c.libraries, func(library *script.Library) bool { return library.Name == name })
}

// add changes a catalog that is not in use yet.
func (c *catalog) add(library *script.Library, replace bool) error {
	if c.has(library.Name) {
		if !replace {
			return fmt.Errorf("Library '%s' already exists", library.Name)
		}
		*c = *c.without(library.Name)
	}
	sizeBytes := len(library.Source)
	for _, other := range c.libraries {
		sizeBytes += len(other.Source)
	}
	if sizeBytes > maxLibraryBytes {
		return fmt.Errorf("the function libraries would pass their limit of %d bytes", maxLibraryBytes)
	}
	for _, function := range library.Functions {
		if c.functions[strings.ToLower(function.Name)] != nil {
			return fmt.Errorf("Function %s already exists", function.Name)
		}
	}
	if c.functions == nil {
		c.functions = map[string]*script.Program{}
	}
	for _, function := range library.Functions {
		c.functions[strings.ToLower(function.Name)] = function
	}
	c.libraries = append(c.libraries, library)
	return nil
}

// install makes next the libraries of the keyspace.
func (f *family) install(c *command.Call, next *catalog) {
	sources := slices.Clone(next.broken)
	for _, library := range next.libraries {
		sources = append(sources, library.Source)
	}
	f.catalog.compiling.Lock()
	defer f.catalog.compiling.Unlock()
	next.sources = c.Tx.SetLibraries(sources)
	f.catalog.current.Store(next)
}
