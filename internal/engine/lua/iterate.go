package lua

// The iterators behind pairs and ipairs. A for loop recognizes them, and makes no call.
var (
	// NextEntry is Lua's next.
	NextEntry = NewNative(func(s *State) int {
		key, value := s.Next(s.TableArg(1), s.Arg(2))
		if key.IsNil() {
			return s.Return(Nil)
		}
		return s.ReturnAll(key, value)
	})
	// NextItem is the function that ipairs returns.
	NextItem = NewNative(func(s *State) int {
		index := s.Int32Arg(2) + 1
		if value := s.TableArg(1).Item(index); !value.IsNil() {
			return s.ReturnAll(Int(index), value)
		}
		return 0
	})
)

// callIterator gets the next values of a for loop. The iterator, its state and the
// control variable start at slot, and the loop's variables follow them.
func (s *State) callIterator(slot, variables int) {
	loop := s.stack[slot : slot+6]
	if t := loop[1].Table(); t != nil && variables <= 2 {
		switch iterator, control := loop[0].Function(), loop[2]; {
		case iterator == NextEntry:
			if position := s.positionAfter(t, control); position >= 0 {
				loop[3], loop[4] = s.nextFrom(t, position)
				return
			}
		case iterator == NextItem && control.IsNumber():
			index := int(int32(Truncate(control.Float()))) + 1
			loop[3], loop[4] = Int(index), t.Item(index)
			if loop[4].IsNil() {
				loop[3] = Nil
			}
			return
		}
	}
	copy(loop[3:], loop[:3])
	s.top = slot + 6
	s.Call(2, variables)
}
