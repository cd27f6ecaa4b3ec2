package script

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

// rewriter replaces the constructs that gopher-lua compiles wrongly, or that would
// escape the meter, by equivalent ones.
type rewriter struct {
	// breaks and functions count those seen so far.
	breaks, functions int
	crowded           crowdedFunctions
	// sparing is set within a crowded function.
	sparing bool
}

// walk rewrites a tree from its leaves up. It reports false if the tree is too deep.
func (r *rewriter) walk(node reflect.Value, depth int) bool {
	switch node.Kind() {
	case reflect.Interface, reflect.Pointer:
		if node.IsNil() {
			return true
		}
		before := *r
		function, isFunction := node.Interface().(*ast.FunctionExpr)
		if isFunction {
			r.sparing = r.crowded.has(function.Line())
		}
		if depth > maxSyntaxDepth || !r.walk(node.Elem(), depth+1) {
			return false
		}
		if isFunction {
			r.functions, r.sparing = r.functions+1, before.sparing
		} else if node.Kind() == reflect.Interface {
			node.Set(reflect.ValueOf(r.rewrite(node.Interface(), before)))
		}
	case reflect.Slice:
		for i := range node.Len() {
			if !r.walk(node.Index(i), depth) {
				return false
			}
		}
	case reflect.Struct:
		for i := range node.NumField() {
			if field := node.Field(i); field.CanSet() && !r.walk(field, depth) {
				return false
			}
		}
	}
	return true
}

// rewrite returns what stands for a node. before has the counts from ahead of it.
func (r *rewriter) rewrite(node any, before rewriter) any {
	switch node := node.(type) {
	case *ast.StringConcatOpExpr:
		return concatCall(node)
	case *ast.TableExpr:
		truncateKeyedFields(node)
	case *ast.LocalAssignStmt:
		// The compiler takes "local f = function" for "local function f", which sees
		// itself, unless another value follows. Only the latter has a last line.
		if len(node.Exprs) == 1 && node.LastLine() == 0 {
			if _, ok := node.Exprs[0].(*ast.FunctionExpr); ok {
				node.Exprs = append(node.Exprs, at(node, &ast.NilExpr{}))
			}
		}
	}
	if r.sparing {
		return node
	}
	// These take temporaries.
	switch node := node.(type) {
	case *ast.AssignStmt:
		return stagedAssignment(node)
	case *ast.BreakStmt:
		r.breaks++
	case *ast.GenericForStmt:
		return r.closeAfterBreak(stagedIterator(node), before)
	case *ast.NumberForStmt, *ast.WhileStmt, *ast.RepeatStmt:
		return r.closeAfterBreak(node.(ast.Stmt), before)
	}
	return node
}

// concatCall turns a..b into a call, which counts the memory and formats numbers as
// Lua 5.1 does. Otherwise forty instructions could ask for a terabyte.
func concatCall(concat *ast.StringConcatOpExpr) *ast.FuncCallExpr {
	name := &ast.IdentExpr{ExprBase: concat.ExprBase, Value: concatGlobal}
	return &ast.FuncCallExpr{ExprBase: concat.ExprBase, Func: name, Args: []ast.Expr{concat.Lhs, concat.Rhs}, AdjustRet: true}
}

// truncateKeyedFields keeps the result of f in {1, k = f()} out of the array part.
func truncateKeyedFields(table *ast.TableExpr) {
	for _, field := range table.Fields {
		if field.Key == nil {
			continue
		}
		switch value := field.Value.(type) {
		case *ast.FuncCallExpr:
			value.AdjustRet = true
		case *ast.Comma3Expr:
			value.AdjustRet = true
		}
	}
}

// stagedAssignment evaluates the targets' tables and keys, then the values, and
// only then stores, from right to left as Lua 5.1 does. The compiler would build each
// value in its target's register, while later expressions still read it.
func stagedAssignment(assign *ast.AssignStmt) ast.Stmt {
	if len(assign.Lhs) == 1 && len(assign.Rhs) == 1 && !clobbersTarget(assign.Lhs[0], assign.Rhs[0]) {
		return assign
	}
	block := at(assign, &ast.DoBlockStmt{})
	for _, target := range assign.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			field.Object = hold(block, 1, field.Object)[0]
			if _, constant := field.Key.(*ast.StringExpr); !constant {
				field.Key = hold(block, 1, field.Key)[0]
			}
		}
	}
	values := hold(block, len(assign.Lhs), assign.Rhs...)
	for i, target := range slices.Backward(assign.Lhs) {
		block.Stmts = append(block.Stmts, at(assign, &ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{values[i]}}))
	}
	return block
}

// clobbersTarget reports whether a variable might be written before its new value is complete.
func clobbersTarget(target, value ast.Expr) bool {
	if _, ok := target.(*ast.IdentExpr); !ok {
		return false
	}
	switch value := value.(type) {
	case *ast.LogicalOpExpr:
		return true
	case *ast.FuncCallExpr:
		return value.AdjustRet
	case *ast.Comma3Expr:
		return value.AdjustRet
	}
	return false
}

// stagedIterator gives a loop such as "for k in next, t" all three of its values.
// The compiler would leave the missing ones as whatever their registers last held.
func stagedIterator(loop *ast.GenericForStmt) ast.Stmt {
	if call, ok := loop.Exprs[0].(*ast.FuncCallExpr); ok && len(loop.Exprs) == 1 && !call.AdjustRet {
		return loop
	}
	block := at(loop, &ast.DoBlockStmt{})
	loop.Exprs = hold(block, 3, loop.Exprs...)
	block.Stmts = append(block.Stmts, loop)
	return block
}

// closeAfterBreak puts a loop in a block with a captured variable, so that the
// block's end closes upvalues. A break does not close those of the blocks that it leaves.
func (r *rewriter) closeAfterBreak(loop ast.Stmt, before rewriter) ast.Stmt {
	breaks := r.breaks > before.breaks
	if r.breaks = before.breaks; !breaks || r.functions == before.functions {
		return loop
	}
	block := at(loop, &ast.DoBlockStmt{})
	use := at(loop, &ast.ReturnStmt{Exprs: hold(block, 1)})
	capture := at(loop, &ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: []ast.Stmt{use}})
	never := at(loop, &ast.IfStmt{
		Condition: at(loop, &ast.FalseExpr{}),
		Then:      []ast.Stmt{at(loop, &ast.ReturnStmt{Exprs: []ast.Expr{capture}})},
	})
	block.Stmts = append(block.Stmts, never, loop)
	return block
}

// hold adds count locals to a block, with names that no source can spell, and
// returns references to them.
func hold(block *ast.DoBlockStmt, count int, values ...ast.Expr) (held []ast.Expr) {
	local := at(block, &ast.LocalAssignStmt{Exprs: values})
	for i := range count {
		name := fmt.Sprintf("(held %d.%d)", len(block.Stmts), i)
		local.Names = append(local.Names, name)
		held = append(held, at(block, &ast.IdentExpr{Value: name}))
	}
	block.Stmts = append(block.Stmts, local)
	return held
}

// at gives a new node the lines of the one that it stands for, which errors quote.
func at[T ast.PositionHolder](source ast.PositionHolder, node T) T {
	node.SetLine(source.Line())
	node.SetLastLine(max(source.Line(), source.LastLine()))
	return node
}
