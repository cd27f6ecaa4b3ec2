package piece

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// ErrNoBeginning means that the key which a piece continues is gone, or has
// been replaced.
var ErrNoBeginning = errors.New("the earlier pieces of the key are gone")

// Builder stores pieces. It paces itself, so its transaction must be long.
type Builder struct {
	Tx    *keyspace.Tx
	Store *value.Store

	fresh value.Value
	pacer pace.Pacer
}

// Add replaces a key by a first piece, or extends it by a later one. The
// transaction must hold the key. After an error the key may have part of the piece.
func (b *Builder) Add(key, piece []byte) error {
	in := &input{rest: piece}
	version, kind, flags := in.byte(), value.Kind(in.byte()), in.byte()
	if !in.damaged && version != formatVersion {
		return fmt.Errorf("the piece has format version %d, but this build reads version %d", version, formatVersion)
	}
	properties := readProperties(in, flags)
	var elements int64
	if flags&flagElements != 0 {
		elements = in.atLeast(0)
	}
	if in.damaged || kind == value.KindNone || kind > value.KindStream || flags&^knownFlags != 0 {
		return ErrDamaged
	}
	if flags&flagFirst == 0 {
		v := b.Tx.Edit(key)
		if v.Kind() != kind {
			return ErrNoBeginning
		}
		v.Reserve(int(elements))
		return b.extend(v, in, flags)
	}

	if kind == value.KindString && len(in.rest) <= value.MaxShortBytes {
		b.fresh = b.Store.NewText(in.rest)
		b.pacer.Element(len(in.rest))
	} else {
		b.fresh = b.Store.New(kind)
		if err := b.extend(&b.fresh, in, flags); err != nil {
			b.Tx.Discard(b.fresh)
			return err
		}
	}
	b.Tx.Put(key, b.fresh, properties.ExpiresAt)
	if flags&(flagIdle|flagFrequency) != 0 {
		b.Tx.SetAccess(key, properties.Access)
	}
	return nil
}

func readProperties(in *input, flags byte) (p Properties) {
	if flags&flagExpiry != 0 {
		p.ExpiresAt = in.atLeast(1)
	}
	if flags&flagIdle != 0 {
		p.Access.IdleSeconds = in.atLeast(0)
	}
	if flags&flagFrequency != 0 {
		p.Access.Frequency, p.Access.HasFrequency = in.byte(), true
	}
	return p
}

func (b *Builder) extend(v *value.Value, in *input, flags byte) error {
	for count := 0; in.more(); count++ {
		if count%value.WarmNames == 0 && v.IsPaged() {
			warm(v, *in, flags)
		}
		before := len(in.rest)
		addItem(v, in, flags)
		b.pacer.Element(before - len(in.rest))
	}
	if in.damaged {
		return ErrDamaged
	}
	return nil
}

// warm looks ahead at the names of the next items, if they are found by name.
func warm(v *value.Value, ahead input, flags byte) {
	var names [value.WarmNames][]byte
	count := 0
	for ; count < len(names) && ahead.more(); count++ {
		switch v.Kind() {
		case value.KindSet:
			names[count] = ahead.string()
		case value.KindZSet:
			names[count], _ = ahead.string(), ahead.take(scoreBytes)
		case value.KindHash:
			if names[count], _ = ahead.string(), ahead.string(); flags&flagFieldExpiry != 0 {
				ahead.number()
			}
		default:
			return
		}
	}
	v.Warm(names[:count])
}

const scoreBytes = 8

func addItem(v *value.Value, in *input, flags byte) {
	switch v.Kind() {
	case value.KindString:
		v.Text().AppendSparse(in.take(uint64(min(len(in.rest), value.MaxShortBytes))))
	case value.KindList:
		v.List().Append(in.string())
	case value.KindSet:
		v.Set().Add(in.string())
	case value.KindZSet:
		member, bits := in.string(), in.take(scoreBytes)
		if in.damaged {
			return
		}
		if score := math.Float64frombits(binary.LittleEndian.Uint64(bits)); math.IsNaN(score) {
			in.fail()
		} else {
			v.ZSet().Put(member, score)
		}
	case value.KindHash:
		field := in.string()
		if v.Hash().Put(field, in.string()); flags&flagFieldExpiry != 0 {
			v.Hash().SetExpiry(field, in.atLeast(0))
		}
	case value.KindStream:
		addStreamItem(v.Stream(), in)
	}
}
