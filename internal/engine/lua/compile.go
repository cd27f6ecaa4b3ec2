package lua

import (
	"fmt"
	"strings"
)

const (
	// MaxSourceBytes bounds the source of a chunk.
	MaxSourceBytes = 16 << 20
	// maxSyntaxDepth bounds the compiler's recursion.
	maxSyntaxDepth = 4000
	// maxChunkNameBytes is more than any message shows of a name.
	maxChunkNameBytes = 256
)

// compiler parses a chunk, and emits its code as it goes.
type compiler struct {
	lexer
	chunk *Chunk
	// function is the one that is being compiled.
	function *functionBuilder
	// visible holds the innermost local variable of each name.
	visible map[string]*local
	// strings gives equal string constants the same memory.
	strings map[string]Value
	depth   int
	// outline is nil if none is wanted.
	outline *Outline
}

// Compile compiles a chunk. Messages show a name that starts with "@" or "=" without
// that sign. pace is called after every kilobyte. The outline is nil for a big source.
// An error is a [SyntaxError].
func Compile(source, name string, pace func()) (*Chunk, *Outline, error) {
	c := newCompiler(source, name)
	c.progress = pace
	if len(source) <= maxOutlinedBytes {
		c.outline = &Outline{}
	}
	if err := c.compile(); err != nil {
		return nil, nil, err
	}
	return c.chunk, c.outline, nil
}

// Compile compiles a chunk as part of the run, which is charged for it.
func (s *State) Compile(source, name string) (*Chunk, error) {
	c, chargedBytes := newCompiler(source, name), 0
	c.chunk.belongsToRun = true
	charge := func() {
		s.Charge(c.chunk.sizeBytes - chargedBytes)
		chargedBytes = c.chunk.sizeBytes
	}
	c.progress = func() {
		s.Spend(8 * progressBytes)
		charge()
	}
	if err := c.compile(); err != nil {
		return nil, err
	}
	charge()
	return c.chunk, nil
}

// SizeBytes returns about how much memory the chunk takes.
func (c *Chunk) SizeBytes() int { return c.sizeBytes }

func newCompiler(source, name string) *compiler {
	name = strings.Clone(name[:min(len(name), maxChunkNameBytes)])
	return &compiler{
		lexer:   lexer{source: source, chunkName: name, line: 1},
		chunk:   &Chunk{name: name, sizeBytes: len(name)},
		visible: map[string]*local{},
		strings: map[string]Value{},
	}
}

func (c *compiler) compile() (err error) {
	if len(c.source) > MaxSourceBytes {
		return SyntaxError(fmt.Sprintf("the source is longer than %d bytes", MaxSourceBytes))
	}
	defer func() {
		caught := recover()
		if mistake, ok := caught.(SyntaxError); ok {
			err = mistake
		} else if caught != nil {
			panic(caught)
		}
	}()
	c.openFunction(0)
	c.function.isVariadic = true
	c.advance()
	c.statements()
	c.require(tokenEnd)
	c.chunk.main = c.closeFunction()
	return nil
}

func (c *compiler) descend() {
	if c.depth++; c.depth > maxSyntaxDepth {
		c.failAtLine("chunk has too many syntax levels")
	}
}

func (c *compiler) ascend() { c.depth-- }

func (c *compiler) at(t token) bool { return c.current.token == t }

// accept takes the current token if it is t.
func (c *compiler) accept(t token) bool {
	if !c.at(t) {
		return false
	}
	c.advance()
	return true
}

func (c *compiler) require(t token) {
	if !c.at(t) {
		c.fail(fmt.Sprintf("'%s' expected", t))
	}
}

func (c *compiler) expect(t token) {
	c.require(t)
	c.advance()
}

// expectClosing takes the token that closes one from an earlier line.
func (c *compiler) expectClosing(closing, opening token, openingLine int) {
	if !c.at(closing) && openingLine != c.line {
		c.fail(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", closing, opening, openingLine))
	}
	c.expect(closing)
}

func (c *compiler) expectName() string {
	c.require(tokenName)
	name := c.current.text
	c.advance()
	return name
}
