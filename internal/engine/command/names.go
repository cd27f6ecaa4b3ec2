package command

import "iter"

const (
	maxNameBytes = 32
	// goldenRatio spreads numbers that are close together over all 64 bits.
	goldenRatio = 0x9e3779b97f4a7c15
)

// names finds specs by name, in any letter case. Every request needs that, and a map
// would have the name copied in lower case first. The zero value is empty.
type names struct {
	// places is a hash table with linear probing. It is at most a quarter full.
	places []namedSpec
	count  int
}

type namedSpec struct {
	name string
	spec *Spec
}

// hashName gives both cases of a letter the same value.
func hashName(name []byte) int {
	hash := uint32(0)
	for _, letter := range name {
		hash = hash*31 + uint32(letter|('a'-'A'))
	}
	return int(uint64(hash) * goldenRatio >> 40)
}

// placeOf returns the place that has name, or else the empty one where it belongs.
func (n *names) placeOf(name []byte) *namedSpec {
	for i := hashName(name); ; i++ {
		if place := &n.places[i&(len(n.places)-1)]; place.spec == nil || Is(name, place.name) {
			return place
		}
	}
}

func (n *names) find(name []byte) *Spec {
	if n.count == 0 || len(name) > maxNameBytes {
		return nil
	}
	return n.placeOf(name).spec
}

// add takes a name that is not there yet.
func (n *names) add(name string, spec *Spec) {
	if n.count++; 4*n.count > len(n.places) {
		old := n.places
		n.places = make([]namedSpec, max(4, 2*len(old)))
		for _, place := range old {
			if place.spec != nil {
				*n.placeOf([]byte(place.name)) = place
			}
		}
	}
	*n.placeOf([]byte(name)) = namedSpec{name, spec}
}

func (n *names) specs() iter.Seq[*Spec] {
	return func(yield func(*Spec) bool) {
		for _, place := range n.places {
			if place.spec != nil && !yield(place.spec) {
				return
			}
		}
	}
}
