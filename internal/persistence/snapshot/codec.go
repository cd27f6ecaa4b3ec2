// Package snapshot moves data between the keyspace and the RDB format: a frozen
// view to a file, a file to a dataset, and one value to and from a DUMP payload.
//
// All of it works on frozen or private data, so it holds no lock that clients
// need, and it paces itself. Data of a kind that has no codec is refused by name.
package snapshot

import (
	"fmt"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

// codec converts one kind of value. Each has a file, which registers it.
type codec struct {
	kind    value.Kind
	rdbType rdb.Type
	// write encodes v, from the Begin call on. It may stop once e.step returns false.
	write func(e *encoder, v *value.Value)
	// read fills v, which is empty and of the codec's kind.
	read func(d *decoder, from *rdb.Value, v *value.Value) error
}

var (
	codecOfKind [256]*codec
	codecOfType [256]*codec
)

func register(c codec) { codecOfKind[c.kind], codecOfType[c.rdbType] = &c, &c }

// encoder is the state of one goroutine that writes values.
type encoder struct {
	*rdb.Writer
	pacer pace.Pacer
	text  []byte // for joining the pages of a string
}

// step follows each element of so many bytes, and reports whether to go on.
func (e *encoder) step(bytes int) bool {
	e.pacer.Element(bytes)
	return e.Err() == nil
}

func (e *encoder) encode(v *value.Value) {
	c := codecOfKind[v.Kind()]
	if c == nil {
		panic(fmt.Sprintf("snapshot: no codec for a %v", v.Kind()))
	}
	c.write(e, v)
}

// decoder is the state of one goroutine that reads values.
type decoder struct {
	store *value.Store
	pacer pace.Pacer
	text  []byte // holds the latest short string
	// awaitRoom, if set, is called again once creditBytes are used up.
	awaitRoom   func() error
	creditBytes int
}

const (
	creditPerCallBytes = 64 << 10
	// elementOverheadBytes makes empty elements use up credit too.
	elementOverheadBytes = 16
)

var errDuplicate = fmt.Errorf("%w: a member appears twice", rdb.ErrDamaged)

// prepare precedes each element of a hash or sorted set.
func prepare(v *value.Value, from *rdb.Value) {
	if v.Len() == 0 {
		v.WillHold(from.AnnouncedLen())
	}
}

// added follows each element of so many bytes.
func (d *decoder) added(bytes int, isNew bool) error {
	d.pacer.Element(bytes)
	if !isNew {
		return errDuplicate
	}
	if d.creditBytes -= bytes + elementOverheadBytes; d.creditBytes < 0 && d.awaitRoom != nil {
		d.creditBytes = creditPerCallBytes
		return d.awaitRoom()
	}
	return nil
}

// decode builds a value in v, which the caller must release or store, even after
// an error. A short string is valid only until the next call.
func (d *decoder) decode(from *rdb.Value, v *value.Value) error {
	c := codecOfType[from.Type()]
	if c == nil {
		*v = value.Value{}
		return from.Refuse(fmt.Sprintf("this server cannot hold a %v", from.Type()))
	}
	*v = d.store.New(c.kind)
	return c.read(d, from, v)
}
