package keycmd

import (
	"bytes"
	"math"

	"github.com/sluice/sluice/internal/engine/command"
)

// sortOptions holds nothing of the call's arguments unless it reads other keys or stores.
type sortOptions struct {
	descending, alpha bool
	// unsorted is asked for by a BY pattern with no star.
	unsorted      bool
	offset, count int64
	by            []byte
	gets          [][]byte
	// store is the destination, or nil.
	store []byte
}

func sortCommands() []command.Spec {
	const categories = command.CategorySet | command.CategorySortedSet | command.CategoryList | command.CategoryDangerous
	source, patterns := command.Key(1, command.RO|command.Access), command.KeySpec{Access: command.RO | command.Access}
	return []command.Spec{
		{
			Name: "sort", Arity: -2, Flags: command.Write | command.DenyOOM | command.MayRunLong, Categories: categories,
			Keys: []command.KeySpec{source, patterns, {Access: command.OW | command.Update}}, FindKeys: findSortKeys,
			Plan: planSort, Run: sortKey, Summary: "Sorts a list, set or sorted set, and returns or stores the result.",
		},
		{
			Name: "sort_ro", Arity: -2, Flags: command.ReadOnly | command.MayRunLong, Categories: categories,
			Keys: []command.KeySpec{source, patterns},
			Plan: planSort, Run: sortKey, Summary: "Is SORT without STORE.",
		},
	}
}

// eachSortOperand visits the position of the operand of each BY, GET and STORE.
func eachSortOperand(args [][]byte, visit func(option []byte, index int)) {
	for i := 2; i+1 < len(args); i++ {
		switch option := args[i]; {
		case command.Is(option, "limit"):
			i += 2
		case command.Is(option, "by"), command.Is(option, "get"), command.Is(option, "store"):
			i++
			visit(option, i)
		}
	}
}

func findSortKeys(args [][]byte, found func(int, command.KeyAccess)) {
	found(1, command.RO|command.Access)
	destination := 0
	eachSortOperand(args, func(option []byte, index int) {
		if command.Is(option, "store") {
			destination = index
		}
	})
	if destination != 0 {
		found(destination, command.OW|command.Update)
	}
}

// SortPatternOption returns the first option by which a command would read keys
// that it does not name, or "" if there is none or the command is not a SORT.
func SortPatternOption(spec *command.Spec, args [][]byte) (first string) {
	if spec.Name != "sort" && spec.Name != "sort_ro" {
		return ""
	}
	eachSortOperand(args, func(option []byte, index int) {
		switch {
		case first != "":
		case command.Is(option, "get"):
			first = "GET"
		case command.Is(option, "by") && hasStar(args[index]):
			first = "BY"
		}
	})
	return first
}

func planSort(c *command.Call, plan *command.Plan) {
	eachSortOperand(c.Args, func(option []byte, index int) {
		plan.Serial = plan.Serial || !command.Is(option, "store") && hasStar(c.Args[index]) && !c.Config().ClusterEnabled
	})
}

func hasStar(pattern []byte) bool { return bytes.IndexByte(pattern, '*') >= 0 }

func parseSortOptions(c *command.Call) (o sortOptions, ok bool) {
	o.count, ok = -1, true
	refuse := func(message string) {
		c.Out.Error(message)
		ok = false
	}
	for i := 2; i < len(c.Args) && ok; i++ {
		switch operands := len(c.Args) - i - 1; {
		case c.Is(i, "asc"), c.Is(i, "desc"):
			o.descending = c.Is(i, "desc")
		case c.Is(i, "alpha"):
			o.alpha = true
		case c.Is(i, "limit") && operands >= 2:
			if o.offset, ok = c.Int(i + 1); ok {
				o.count, ok = c.Int(i + 2)
			}
			i += 2
		case c.Is(i, "store") && operands >= 1 && c.Spec.Flags.Has(command.Write):
			i++
			o.store = append([]byte{}, c.Args[i]...)
		case c.Is(i, "by") && operands >= 1:
			i++
			if o.by = nil; !hasStar(c.Args[i]) {
				o.unsorted = true
			} else if o.by = c.Args[i]; c.Config().ClusterEnabled {
				refuse("ERR BY option of SORT denied in Cluster mode.")
			}
		case c.Is(i, "get") && operands >= 1:
			i++
			if o.gets = append(o.gets, c.Args[i]); c.Config().ClusterEnabled {
				refuse("ERR GET option of SORT denied in Cluster mode.")
			}
		default:
			refuse(command.ErrSyntax)
		}
	}
	return o, ok
}

// window returns the part of length elements that LIMIT selects.
func (o *sortOptions) window(length int) (start, end int) {
	count := o.count
	if count < 0 {
		count = math.MaxInt64
	}
	start = int(min(max(0, o.offset), int64(length)))
	return start, start + int(min(count, int64(length-start)))
}
