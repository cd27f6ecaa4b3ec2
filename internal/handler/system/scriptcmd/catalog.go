package scriptcmd

import (
	"fmt"
	"maps"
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
	libraries []storedLibrary
	// functions is by name in lower case.
	functions map[string]*script.Program
}

// storedLibrary is a library of the catalog. One that came from a file or from a primary
// stays even if it does not compile here, so that the next snapshot has it too. It then has
// a mistake, and no functions.
type storedLibrary struct {
	*script.Library
	mistake error
}

type catalogCache struct {
	current atomic.Pointer[catalog]
	// compiling lets one client compile after a load or a full sync.
	compiling sync.Mutex
}

func (f *family) currentCatalog(c *command.Call) *catalog {
	if current := f.catalog.current.Load(); current != nil && current.sources == c.Keyspace().Libraries() {
		return current
	}
	c.Tx.Long()
	return f.compileCatalog(c.Keyspace())
}

func (f *family) compileCatalog(keys *keyspace.Keyspace) *catalog {
	f.catalog.compiling.Lock()
	defer f.catalog.compiling.Unlock()
	sources := keys.Libraries()
	if current := f.catalog.current.Load(); current != nil && current.sources == sources {
		return current
	}
	compiled := &catalog{sources: sources}
	for _, source := range sources.All() {
		if _, err := f.compileInto(compiled, source, false); err != nil {
			f.keepUnusable(compiled, source, err)
		}
	}
	f.catalog.current.Store(compiled)
	return compiled
}

// compileInto adds a library to a catalog that is not in use yet, and returns its name.
func (f *family) compileInto(c *catalog, source string, replace bool) (name string, err error) {
	library, err := f.runner.CompileLibrary(source)
	if err != nil {
		return "", err
	}
	return library.Name, c.add(storedLibrary{Library: library}, replace)
}

func (f *family) keepUnusable(c *catalog, source string, mistake error) {
	library := &script.Library{Name: script.LibraryName(source), Source: source}
	f.Log.Error("a stored function library cannot be used; it is kept until FUNCTION LOAD REPLACE or FUNCTION DELETE", "library", library.Name, "err", mistake)
	c.libraries = append(c.libraries, storedLibrary{library, mistake})
}

// without returns a copy that lacks the named library.
func (c *catalog) without(name string) *catalog {
	rest := &catalog{}
	for _, library := range c.libraries {
		if library.Name != name {
			rest.include(library)
		}
	}
	return rest
}

func (c *catalog) clone() *catalog {
	return &catalog{libraries: slices.Clone(c.libraries), functions: maps.Clone(c.functions)}
}

func (c *catalog) has(name string) bool {
	return slices.ContainsFunc(c.libraries, func(library storedLibrary) bool { return library.Name == name })
}

// add changes a catalog that is not in use yet.
func (c *catalog) add(library storedLibrary, replace bool) error {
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
	c.include(library)
	return nil
}

func (c *catalog) include(library storedLibrary) {
	if c.functions == nil {
		c.functions = map[string]*script.Program{}
	}
	for _, function := range library.Functions {
		c.functions[strings.ToLower(function.Name)] = function
	}
	c.libraries = append(c.libraries, library)
}

// install makes next the libraries of the keyspace.
func (f *family) install(c *command.Call, next *catalog) {
	var sources []string
	for _, library := range next.libraries {
		sources = append(sources, library.Source)
	}
	f.catalog.compiling.Lock()
	defer f.catalog.compiling.Unlock()
	next.sources = c.Tx.SetLibraries(sources)
	f.catalog.current.Store(next)
}
