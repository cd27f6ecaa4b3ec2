package script

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/lua"
)

const (
	// loadSteps bounds a library's top-level code. A count, unlike a time, gives the
	// same verdict on a replica.
	loadSteps       = 100_000_000
	loadMemoryBytes = 1 << 30

	nameRule = "names can only contain letters, numbers, or underscores(_) and must be at least one character long"
)

// Library is a compiled library of functions. Its exported fields never change.
type Library struct {
	Name      string
	Source    string
	Functions []*Program

	code *lua.Chunk
	// keepsState says that a call has left something behind, perhaps its keys, for a later one.
	keepsState atomic.Bool
	instances  pool[instance]
}

// instance is the outcome of running a library's top-level code. It serves one call at a
// time, so calls that overlap have different ones.
type instance struct {
	kept      lua.Kept
	programs  []*Program
	callbacks map[string]lua.Value
}

func (l *Library) giveBack(loaded *instance) {
	if loaded.kept.HasChanged() {
		l.keepsState.Store(true)
	}
	l.instances.give(loaded)
}

// CompileLibrary compiles a library and runs it to learn its functions. An error's
// text is the reply, without its code.
func (r *Runner) CompileLibrary(source string) (*Library, error) {
	name, body, err := parseMetadata(source)
	if err != nil {
		return nil, err
	}
	var pacer pace.Pacer
	code, outline, err := lua.Compile(body, functionChunk, pacer.Check)
	if err != nil {
		return nil, fmt.Errorf("Error compiling function: %w", err)
	}
	library := &Library{Name: name, Source: source, code: code}
	isProven := r.provesOnlyDeclaredKeys(outline)
	var loaded *instance
	failed := r.withMachine(func(m *machine) (failed *failure) {
		loaded, failed = m.load(library, &loadingHost{})
		return failed
	})
	if failed != nil {
		return nil, errors.New(strings.TrimPrefix(failed.reply, "ERR "))
	}
	if len(loaded.programs) == 0 {
		return nil, errors.New("No functions registered")
	}
	library.Functions = loaded.programs
	for _, function := range library.Functions {
		function.library, function.isProven = library, isProven
	}
	library.giveBack(loaded)
	return library, nil
}

// LibraryName returns the name in a library's first line, or "" if that is not valid.
func LibraryName(source string) string {
	name, _, _ := parseMetadata(source)
	return name
}

func parseMetadata(source string) (name, body string, err error) {
	end := strings.IndexByte(source, '\n')
	if !strings.HasPrefix(source, "#!") {
		return "", "", errors.New("Missing library metadata")
	} else if end < 0 {
		return "", "", errors.New("Invalid library metadata")
	}
	words, named := strings.Fields(source[:end]), false
	for _, word := range words[1:] {
		if len(word) < 5 || !strings.EqualFold(word[:5], "name=") {
			return "", "", fmt.Errorf("Invalid metadata value given: %s", word)
		} else if named {
			return "", "", errors.New("Invalid metadata value, name argument was given multiple times")
		}
		name, named = word[5:], true
	}
	switch engine := words[0][2:]; {
	case !named:
		return "", "", errors.New("Library name was not given")
	case !validName(name):
		return "", "", errors.New("Library " + nameRule)
	case !strings.EqualFold(engine, "lua"):
		return "", "", fmt.Errorf("Engine '%s' not found", engine)
	}
	return name, source[end:], nil
}

func validName(name string) bool {
	return name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_") == ""
}

// load runs a library's top-level code.
func (m *machine) load(library *Library, host Host) (*instance, *failure) {
	loaded := &instance{callbacks: map[string]lua.Value{}}
	m.registering, m.state.Globals = loaded, sharedEnvironment().functionGlobals
	failed := m.run(host, loadMemoryBytes, &loaded.kept, func() *failure {
		m.state.PushChunk(library.code)
		return m.try(0)
	})
	m.registering = nil
	if failed != nil {
		return nil, &failure{reply: "ERR Error registering functions: " + failed.reply}
	}
	for _, function := range library.Functions {
		if loaded.callbacks[function.Name].IsNil() {
			return nil, &failure{reply: "ERR library " + library.Name + " does not register the same functions each time it runs"}
		}
	}
	return loaded, nil
}

// loadingHost serves the first run of a library's top-level code, which may run no command.
type loadingHost struct {
	steps int
	pacer pace.Pacer
}

func (*loadingHost) Call([][]byte, int) []byte      { panic("script: a command while loading") }
func (*loadingHost) Permits([][]byte) (bool, error) { return false, nil }
func (*loadingHost) AllowAnyKey() error             { return nil }
func (*loadingHost) TryAllowAnyKey() bool           { return true }
func (*loadingHost) Log(slog.Level, string)         {}

func (h *loadingHost) Poll(steps int) error {
	h.pacer.Check()
	if h.steps += steps; h.steps > loadSteps {
		return errors.New("FUNCTION LOAD timeout")
	}
	return nil
}
