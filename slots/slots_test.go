package slots

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestForKeyFollowsHashTags(t *testing.T) {
	// 0x31C3 is the published check value of CRC-16/XMODEM.
	if got := ForKey([]byte("123456789")); got != 0x31C3 {
		t.Fatalf("slot of the check string = %#x", got)
	}
	for key, hashed := range map[string]string{
		"{user}.a": "user", "a{b}{c}": "b", "a{{b}}": "{b", "}{a}": "a",
		"a{}{b}": "a{}{b}", "a{b": "a{b", "": "",
	} {
		if got, want := ForKey([]byte(key)), Slot(crc16([]byte(hashed))%Count); got != want {
			t.Errorf("ForKey(%q) = %d, want the slot of %q, %d", key, got, hashed, want)
		}
	}
}

func TestCRCMatchesTheBitwiseDefinition(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), rapid.IntRange(0, 40).Draw(t, "least"), 64).Draw(t, "data")
		var want uint16
		for _, b := range data {
			for bit := 7; bit >= 0; bit-- {
				carry := want>>15 != uint16(b>>bit&1)
				want <<= 1
				if carry {
					want ^= xmodemPolynomial
				}
			}
		}
		if got := crc16(data); got != want {
			t.Fatalf("crc16 = %#x, want %#x", got, want)
		}
	})
}

func TestParseSet(t *testing.T) {
	s, err := ParseSet("1200, 0-999,1000,16383")
	if err != nil || s.String() != "0-1000,1200,16383" || s.Len() != 1003 {
		t.Fatalf("got %v (%d slots), %v", s, s.Len(), err)
	}
	for text, cause := range map[string]string{
		"16384": "not a slot", "-1": "not a slot", "1,,2": "not a slot", "1-2-3": "not a slot", "9-3": "9 comes after 3",
	} {
		if _, err := ParseSet(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("ParseSet(%q): %v, want %q", text, err, cause)
		}
	}
}

func drawSet(t *rapid.T) Set {
	var s Set
	for range rapid.IntRange(0, 3).Draw(t, "ranges") {
		first := rapid.IntRange(0, Count-1).Draw(t, "first")
		s.AddRange(Range{Slot(first), Slot(rapid.IntRange(first, Count-1).Draw(t, "last"))})
	}
	return s
}

func TestSetAlgebraAndText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := drawSet(t), drawSet(t)
		union, both, onlyA := a.Union(b), a.Intersect(b), a.Minus(b)
		for slot := range Slot(Count) {
			inA, inB := a.Has(slot), b.Has(slot)
			if union.Has(slot) != (inA || inB) || both.Has(slot) != (inA && inB) || onlyA.Has(slot) != (inA && !inB) {
				t.Fatalf("slot %d of %v and %v", slot, a, b)
			}
		}
		text, _ := a.MarshalText()
		if err := b.UnmarshalText(text); err != nil || a != b {
			t.Fatalf("%v came back as %v, %v", a, b, err)
		}
	})
}

func TestMapMatchesAnArray(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m Map[int]
		var model [Count]int
		for range 4 {
			set, owner := drawSet(t), rapid.IntRange(0, 2).Draw(t, "owner")
			m = m.Assign(set, owner)
			for slot := range set.All() {
				model[slot] = owner
			}
		}
		first, assigned := m.Of(1), m.Assigned()
		for slot := range Slot(Count) {
			want := model[slot]
			if m.Owner(slot) != want || first.Has(slot) != (want == 1) || assigned.Has(slot) != (want != 0) {
				t.Fatalf("slot %d: owner %d, want %d", slot, m.Owner(slot), want)
			}
		}
		if m.Owns(1) == first.IsEmpty() {
			t.Fatalf("Owns = %v with slots %v", m.Owns(1), first)
		}
	})
}
