package script

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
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
	if !routeConcats(reflect.ValueOf(statements), 0) {
		return nil, fmt.Errorf("%s: chunk has too many syntax levels", chunk)
	}
	return lua.Compile(statements, chunk)
}

// routeConcats turns each a..b into a call, which counts the memory and formats
// numbers as Lua 5.1 does. Otherwise forty instructions could ask for a terabyte.
// It reports false if the tree is too deep.
func routeConcats(node reflect.Value, depth int) bool {
	switch node.Kind() {
	case reflect.Interface, reflect.Pointer:
		if node.IsNil() {
			return true
		}
		if depth > maxSyntaxDepth || !routeConcats(node.Elem(), depth+1) {
			return false
		}
		if concat, ok := node.Interface().(*ast.StringConcatOpExpr); ok && node.Kind() == reflect.Interface {
			node.Set(reflect.ValueOf(concatCall(concat)))
		}
	case reflect.Slice:
		for i := range node.Len() {
			if !routeConcats(node.Index(i), depth) {
				return false
			}
		}
	case reflect.Struct:
		for i := range node.NumField() {
			if field := node.Field(i); field.CanSet() && !routeConcats(field, depth) {
				return false
			}
		}
	}
	return true
}

func concatCall(concat *ast.StringConcatOpExpr) *ast.FuncCallExpr {
	name := &ast.IdentExpr{ExprBase: concat.ExprBase, Value: concatGlobal}
	return &ast.FuncCallExpr{ExprBase: concat.ExprBase, Func: name, Args: []ast.Expr{concat.Lhs, concat.Rhs}, AdjustRet: true}
}
