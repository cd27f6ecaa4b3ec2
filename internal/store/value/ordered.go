package value

// RangeBytes returns about how much memory a range of the elements of a list,
// sorted set or stream takes, without walking them.
func (v *Value) RangeBytes(from, to int) int {
	switch v.kind {
	case KindStream:
		return v.Stream().tree(entryTree).RangeBytes(from, to)
	case KindZSet:
		ranked := v.ZSet().ranked()
		return ranked.RangeBytes(from, to)
	default:
		if holdsNumbers(v.packed) {
			return (to - from) * len(digits{})
		}
		elements := v.List().elements()
		return elements.RangeBytes(from, to)
	}
}
