// Package script runs Lua scripts and function libraries in a sandbox. It knows
// nothing of commands: a [Host] runs those.
//
// A script reaches no file, process or module, and cannot change the globals or
// libraries that the next script sees. It yields to other clients as it runs, can
// be interrupted in any loop or library call, and has a memory limit of its own.
package script

import (
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/lua"
)

// The names that errors give to sources.
const (
	scriptChunk   = "@user_script"
	functionChunk = "@user_function"
)

// Flags are what a script or function declares about itself.
type Flags uint8

// The flags, in Redis's order.
const (
	NoWrites Flags = 1 << iota
	AllowOOM
	AllowStale
	NoCluster
	AllowCrossSlotKeys
	// Undeclared marks a script with no "#!" line, whose commands are checked one by one.
	Undeclared
)

var flagNames = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

func flagNamed(name string) (Flags, bool) {
	bit := slices.Index(flagNames, name)
	return 1 << max(bit, 0), bit >= 0
}

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Names returns the declared flags.
func (f Flags) Names() []string {
	var names []string
	for bit, name := range flagNames {
		if f.Has(1 << bit) {
			names = append(names, name)
		}
	}
	return names
}

// Program is something to run: a script, or a function of a library. It is immutable.
type Program struct {
	// Name is a script's SHA-1, or a function's name.
	Name        string
	Description string
	Flags       Flags

	// Either code or library is set.
	code    *lua.Chunk
	library *Library
	// isProven says that the source names no undeclared key.
	isProven bool
}

// UsesOnlyDeclaredKeys reports whether the program is sure to touch no key but those
// that it is given. For a function, the answer can turn to false.
func (p *Program) UsesOnlyDeclaredKeys() bool {
	return p.isProven && (p.library == nil || !p.library.keepsState.Load())
}

// SizeBytes returns about how much memory a script's code takes.
func (p *Program) SizeBytes() int { return p.code.SizeBytes() }

// SHA returns the name of the script with this source.
func SHA(source []byte) (name [2 * sha1.Size]byte) {
	sum := sha1.Sum(source)
	hex.Encode(name[:], sum[:])
	return name
}

// Compile compiles the source of EVAL. An error's text is the reply, without its code.
func (r *Runner) Compile(source []byte) (*Program, error) {
	name := SHA(source)
	program := &Program{Name: string(name[:]), Flags: Undeclared}
	body := string(source)
	if strings.HasPrefix(body, "#!") {
		end := strings.IndexByte(body, '\n')
		if end < 0 {
			return nil, errors.New("Invalid script shebang")
		}
		var err error
		if program.Flags, err = parseShebang(body[:end]); err != nil {
			return nil, err
		}
		body = body[end:]
	}
	var pacer pace.Pacer
	code, outline, err := lua.Compile(body, scriptChunk, pacer.Check)
	if err != nil {
		return nil, fmt.Errorf("Error compiling script (new function): %w", err)
	}
	program.code, program.isProven = code, r.provesOnlyDeclaredKeys(outline)
	return program, nil
}

func parseShebang(line string) (flags Flags, err error) {
	words := strings.Fields(line)
	if words[0] != "#!lua" {
		return 0, fmt.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, word := range words[1:] {
		list, ok := strings.CutPrefix(word, "flags=")
		if !ok {
			return 0, fmt.Errorf("Unknown lua shebang option: %s", word)
		}
		for name := range strings.SplitSeq(list, ",") {
			flag, known := flagNamed(name)
			if known {
				flags |= flag
			} else if list != "" {
				return 0, fmt.Errorf("Unexpected flag in script shebang: %s", name)
			}
		}
	}
	return flags, nil
}
