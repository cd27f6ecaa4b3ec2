package scriptcmd

import (
	"bytes"
	"fmt"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/script"
)

const (
	// maxEvalScripts bounds the scripts that only EVAL brought. The oldest goes, and
	// clients answer NOSCRIPT by sending the source again.
	maxEvalScripts = 10_000
	maxCacheBytes  = 256 << 20
	// A script counts by its source, unless its code is more than maxUsualGrowth times as big.
	maxUsualGrowth = 4
)

type cachedScript struct {
	program   *script.Program
	source    string
	sizeBytes int
	// pinned is set by SCRIPT LOAD.
	pinned bool
}

type scriptCache struct {
	runner *script.Runner

	// mu guards the other fields.
	mu        sync.RWMutex
	bySHA     map[string]cachedScript
	evalOrder []string
	sizeBytes int
}

func (s *scriptCache) find(sha []byte) *script.Program {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if cached, ok := s.bySHA[string(sha)]; ok || len(sha) != 40 {
		return cached.program
	}
	return s.bySHA[string(bytes.ToLower(sha))].program
}

func cacheLimit(c *command.Call) int { return int(min(maxCacheBytes, c.Keyspace().Plan().CacheBytes)) }

// add returns the program with this source, compiling it if it is new, or an error reply.
func (s *scriptCache) add(source []byte, pin bool, limitBytes int) (*script.Program, string) {
	if len(source) > lua.MaxSourceBytes { // before it is hashed or copied
		return nil, fmt.Sprintf("ERR Error compiling script (new function): the source is longer than %d bytes", lua.MaxSourceBytes)
	}
	sha := script.SHA(source)
	program := s.find(sha[:])
	if program != nil && !pin {
		return program, ""
	} else if program == nil {
		var err error
		if program, err = s.runner.Compile(source); err != nil {
			return nil, "ERR " + err.Error()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	cached, known := s.bySHA[program.Name]
	if !known {
		cached = cachedScript{program: program, source: string(source), sizeBytes: max(len(source), program.SizeBytes()/maxUsualGrowth) + 1024}
		if s.makeRoomLocked(cached.sizeBytes, limitBytes); s.sizeBytes+cached.sizeBytes > limitBytes {
			return nil, "ERR the script cache is full; empty it with SCRIPT FLUSH"
		}
		s.sizeBytes += cached.sizeBytes
		s.evalOrder = append(s.evalOrder, program.Name)
	}
	if s.bySHA == nil {
		s.bySHA = map[string]cachedScript{}
	}
	cached.pinned = cached.pinned || pin
	s.bySHA[program.Name] = cached
	return program, ""
}

func (s *scriptCache) makeRoomLocked(sizeBytes, limitBytes int) {
	for len(s.evalOrder) >= maxEvalScripts || len(s.evalOrder) > 0 && s.sizeBytes+sizeBytes > limitBytes {
		if oldest := s.bySHA[s.evalOrder[0]]; !oldest.pinned {
			s.sizeBytes -= oldest.sizeBytes
			delete(s.bySHA, s.evalOrder[0])
		}
		s.evalOrder = s.evalOrder[1:]
	}
}

func (s *scriptCache) stats() (count, sizeBytes int) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.bySHA), s.sizeBytes
}

func (f *family) scriptSpecs() []command.Spec {
	return []command.Spec{
		{Name: "script|load", Arity: 3, Flags: command.NoScript | command.Stale, Tips: onAllNodes, Run: f.scripts.load, Summary: "Compiles a script and keeps it for EVALSHA."},
		{Name: "script|exists", Arity: -3, Flags: command.NoScript, Tips: []string{"request_policy:all_shards", "response_policy:agg_logical_and"}, Run: f.scripts.exists, Summary: "Says which scripts are cached."},
		{Name: "script|show", Arity: 3, Flags: command.NoScript, Run: f.scripts.show, Summary: "Returns the source of a cached script."},
		{Name: "script|flush", Arity: -2, Flags: command.NoScript, Tips: onAllNodes, Run: f.scripts.flush, Summary: "Empties the script cache."},
		{Name: "script|kill", Arity: 2, Flags: command.NoScript | command.AllowBusy, Tips: onOneShard, Run: f.kill(false), Summary: "Stops the script that has run longest, unless it has written."},
		{Name: "script|debug", Arity: 3, Flags: command.NoScript, Run: debug, Summary: "Accepts only NO: there is no Lua debugger."},
	}
}

func (s *scriptCache) load(c *command.Call) {
	if program, objection := s.add(c.Args[2], true, cacheLimit(c)); objection != "" {
		c.Out.Error(objection)
	} else {
		c.Out.BulkString(program.Name)
	}
}

func (s *scriptCache) exists(c *command.Call) {
	c.Out.Array(len(c.Args) - 2)
	for _, sha := range c.Args[2:] {
		c.Flag(s.find(sha) != nil)
	}
}

func (s *scriptCache) show(c *command.Call) {
	s.mu.RLock()
	cached, known := s.bySHA[strings.ToLower(command.Echo(c.Args[2]))]
	s.mu.RUnlock()
	if known {
		c.Out.BulkString(cached.source)
	} else {
		c.Out.Error("NOSCRIPT No matching script.")
	}
}

func (s *scriptCache) flush(c *command.Call) {
	if acceptsFlushMode(c, "SCRIPT") {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.bySHA, s.evalOrder, s.sizeBytes = nil, nil, 0
		c.Out.OK()
	}
}

func debug(c *command.Call) {
	if c.Is(2, "no") {
		c.Out.OK()
	} else {
		c.Out.Error("ERR there is no Lua debugger here; use SCRIPT DEBUG NO")
	}
}
