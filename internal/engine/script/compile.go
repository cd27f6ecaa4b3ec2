package script

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

const (
	scriptChunk   = "user_script"
	functionChunk = "user_function"

	// concatGlobal is a name that no source can spell.
	concatGlobal = "(concat)"

	maxSourceBytes = 16 << 20
	// maxSyntaxDepth keeps the compiler's recursion far from the end of the stack.
	maxSyntaxDepth = 4000
	// maxCrowdedFunctions bounds the times that one source is compiled again.
	maxCrowdedFunctions = 16
)

// crowdedFunctions are the first lines of the functions that have no register to spare,
// with 0 for the top level. Once there are too many, all functions count as crowded.
type crowdedFunctions []int

func (c crowdedFunctions) has(line int) bool {
	return len(c) > maxCrowdedFunctions || slices.Contains(c, line)
}

func compile(source, chunk string) (*lua.FunctionProto, error) {
	if len(source) > maxSourceBytes {
		return nil, fmt.Errorf("the source is longer than %d bytes", maxSourceBytes)
	}
	var crowded crowdedFunctions
	for {
		proto, err := compileWith(&rewriter{crowded: crowded, sparing: crowded.has(0)}, source, chunk)
		refusal, refused := errors.AsType[*lua.CompileError](err)
		if !refused || crowded.has(refusal.Line) {
			return proto, err
		}
		// The rewriter's temporaries may be what took a function past its 200 registers.
		crowded = append(crowded, refusal.Line)
	}
}

func compileWith(r *rewriter, source, chunk string) (*lua.FunctionProto, error) {
	statements, err := parse.Parse(strings.NewReader(source), chunk)
	if syntax := (*parse.Error)(nil); errors.As(err, &syntax) {
		line, near := syntax.Pos.Line, syntax.Token
		if line == parse.EOF {
			line, near = 1+strings.Count(source, "\n"), "<eof>"
		}
		return nil, fmt.Errorf("%s:%d: %s near '%.64s'", chunk, line, syntax.Message, near)
	} else if err != nil {
		return nil, err
	}
	if !r.walk(reflect.ValueOf(statements), 0) {
		return nil, fmt.Errorf("%s: chunk has too many syntax levels", chunk)
	}
	return lua.Compile(statements, chunk)
}
