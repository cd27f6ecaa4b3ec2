package script

import (
	"errors"
	"fmt"
	"reflect"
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
)

func compile(source, chunk string) (*lua.FunctionProto, error) {
	if len(source) > maxSourceBytes {
		return nil, fmt.Errorf("the source is longer than %d bytes", maxSourceBytes)
	}
	proto, err := compileWith(new(rewriter), source, chunk)
	if refusal := (*lua.CompileError)(nil); errors.As(err, &refusal) {
		// The rewriter's temporaries may be what took a function past its 200 registers.
		return compileWith(&rewriter{sparesRegisters: true}, source, chunk)
	}
	return proto, err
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
