package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

// sorter is a quicksort that takes the median of three as its pivot. It is not stable,
// and programs see where it leaves equal items, so it compares and swaps in the same
// order as Lua 5.1.
type sorter struct {
	s     *lua.State
	items *lua.Table
	// isBefore is the program's order, or nil for <.
	isBefore lua.Value
}

// These places of the stack keep the pivot, and an item that is being swapped, reachable.
const pivotArg, swappedArg = 3, 4

func sort(s *lua.State) int {
	st := sorter{s: s, items: s.TableArg(1)}
	if !s.Arg(2).IsNil() {
		st.isBefore = s.FunctionArg(2)
	}
	s.SetCount(swappedArg)
	st.sort(1, st.items.Length())
	return 0
}

func (st *sorter) less(a, b lua.Value) bool {
	s := st.s
	if st.isBefore.IsNil() {
		s.Spend(4)
		return s.Less(a, b)
	}
	return s.CallWith(st.isBefore, a, b).IsTrue()
}

func (st *sorter) swap(i, j int) {
	a, b := st.items.Item(i), st.items.Item(j)
	st.s.SetArg(swappedArg, a)
	st.s.SetItem(st.items, i, b)
	st.s.SetItem(st.items, j, a)
}

// order swaps two items if the later belongs first, and reports whether it did.
func (st *sorter) order(earlier, later int) bool {
	if !st.less(st.items.Item(later), st.items.Item(earlier)) {
		return false
	}
	st.swap(earlier, later)
	return true
}

func (st *sorter) sort(low, high int) {
	for low < high {
		st.order(low, high)
		if high-low == 1 {
			return
		}
		middle := (low + high) / 2
		if !st.order(low, middle) {
			st.order(middle, high)
		}
		if high-low == 2 {
			return
		}
		// Recursing into the smaller side bounds the depth.
		if split := st.partition(low, middle, high); split-low < high-split {
			st.sort(low, split-1)
			low = split + 1
		} else {
			st.sort(split+1, high)
			high = split - 1
		}
	}
}

// partition moves the item at middle to its final place, which it returns. The items at
// low and high are on the right sides already.
func (st *sorter) partition(low, middle, high int) int {
	pivot := st.items.Item(middle)
	st.s.SetArg(pivotArg, pivot)
	st.swap(middle, high-1)
	up, down := low+1, high-2
	for {
		for ; st.less(st.items.Item(up), pivot); up++ {
			st.checkOrder(up <= high)
		}
		for ; st.less(pivot, st.items.Item(down)); down-- {
			st.checkOrder(down >= low)
		}
		if down < up {
			st.swap(high-1, up)
			return up
		}
		st.swap(up, down)
		up, down = up+1, down-1
	}
}

func (st *sorter) checkOrder(inRange bool) {
	if !inRange {
		st.s.Errorf("invalid order function for sorting")
	}
}
