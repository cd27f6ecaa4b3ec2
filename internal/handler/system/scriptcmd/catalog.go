package scriptcmd

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// maxLibraryBytes bounds the sources of all libraries together.
const maxLibraryBytes = 256 << 20

// catalog is the keyspace's function libraries, compiled. It is immutable once in use.
// Its maps are copy-on-write, so a change costs the same however many libraries there are.
type catalog struct {
	sources *keyspace.Libraries
	// libraries is by name. Only unusable ones can share a name with another.
	libraries btree.Map[string, []storedLibrary]
	// functions is by name in lower case.
	functions        btree.Map[string, *script.Program]
	count, sizeBytes int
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
	c.include(storedLibrary{library, mistake})
}

// clone must not run beside another clone of c.
func (c *catalog) clone() *catalog {
	return &catalog{libraries: *c.libraries.Copy(), functions: *c.functions.Copy(), count: c.count, sizeBytes: c.sizeBytes}
}

// all returns the libraries in the order of their names.
func (c *catalog) all() []storedLibrary { return slices.Concat(c.libraries.Values()...) }

func (c *catalog) function(name string) *script.Program {
	program, _ := c.functions.Get(name)
	return program
}

// remove changes a catalog that is not in use yet, and reports whether it had the library.
func (c *catalog) remove(name string) bool {
	named, found := c.libraries.Delete(name)
	for _, library := range named {
		for _, function := range library.Functions {
			c.functions.Delete(strings.ToLower(function.Name))
		}
		c.count--
		c.sizeBytes -= len(library.Source)
	}
	return found
}

// add changes a catalog that is not in use yet.
func (c *catalog) add(library storedLibrary, replace bool) error {
	if _, exists := c.libraries.Get(library.Name); exists && !replace {
		return fmt.Errorf("Library '%s' already exists", library.Name)
	}
	c.remove(library.Name)
	if c.sizeBytes+len(library.Source) > maxLibraryBytes {
		return fmt.Errorf("the function libraries would pass their limit of %d bytes", maxLibraryBytes)
	}
	for _, function := range library.Functions {
		if c.function(strings.ToLower(function.Name)) != nil {
			return fmt.Errorf("Function %s already exists", function.Name)
		}
	}
	c.include(library)
	return nil
}

func (c *catalog) include(library storedLibrary) {
	for _, function := range library.Functions {
		c.functions.Set(strings.ToLower(function.Name), function)
	}
	named, _ := c.libraries.Get(library.Name)
	c.libraries.Set(library.Name, append(slices.Clip(named), library))
	c.count++
	c.sizeBytes += len(library.Source)
}

// install makes next the libraries of the keyspace.
func (f *family) install(tx *keyspace.Tx, next *catalog) {
	f.catalog.compiling.Lock()
	defer f.catalog.compiling.Unlock()
	next.sources = tx.SetLibraries(func() (sources []string) {
		for _, library := range next.all() {
			sources = append(sources, library.Source)
		}
		return sources
	})
	f.catalog.current.Store(next)
}
