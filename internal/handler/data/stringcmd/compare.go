package stringcmd

import (
	"bytes"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

const digestDigits = 16

// digestOf paces itself, so a long string must be frozen, or announced with Work.
func digestOf(text *value.Text) []byte {
	if short, ok := text.Short(); ok {
		return fmt.Appendf(nil, "%016x", xxh3.Hash(short))
	}
	var pacer pace.Pacer
	hasher := xxh3.New()
	for piece := range text.Pieces(0, text.Len()) {
		_, _ = hasher.Write(piece) // it cannot fail
		if text.Len() > command.DirectBytes {
			pacer.Element(len(piece))
		}
	}
	return fmt.Appendf(nil, "%016x", hasher.Sum64())
}

func replyDigest(c *command.Call) {
	switch v, ok := c.Read(c.Args[1], value.KindString); {
	case !ok:
	case !v.Exists():
		c.Out.Null()
	case v.Len() <= command.DirectBytes:
		c.Out.Bulk(digestOf(v.Text()))
	default:
		c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) error {
			w.Bulk(digestOf(v.Text()))
			return nil
		})
	}
}

func isEqual(c *command.Call, text *value.Text, other []byte) bool {
	if text.Len() != len(other) {
		return false
	}
	c.Work(command.CopySteps(0, len(other)))
	for piece := range text.Pieces(0, text.Len()) {
		if !bytes.HasPrefix(other, piece) {
			return false
		}
		other = other[len(piece):]
		c.Pacer.Steps(len(piece) / bytesPerStep)
	}
	return true
}

// compare reports whether the string at the first key meets the one of comparisonOptions that
// was given. A missing key is unequal to everything. If ok is false, it has replied with an error.
func (o *options) compare(c *command.Call) (met, ok bool) {
	v, ok := c.Read(c.Args[1], value.KindString)
	var equal bool
	switch {
	case !ok:
		return false, false
	case !v.Exists():
	case o.given&(optionIfEqual|optionIfUnequal) != 0:
		equal = isEqual(c, v.Text(), o.operand)
	case len(o.operand) != digestDigits:
		c.Out.Errorf("ERR must be exactly %d hexadecimal characters", digestDigits)
		return false, false
	default:
		c.Work(command.CopySteps(0, v.Len()))
		equal = command.Is(o.operand, string(digestOf(v.Text())))
	}
	return equal == (o.given&(optionIfEqual|optionIfDigestEqual) != 0), true
}

// delExAccess asks for the right to read only where the reply tells something of the value.
func delExAccess(args [][]byte) command.KeyAccess {
	if len(args) > 2 {
		return command.RW | command.Access | command.Delete
	}
	return command.RM | command.Delete
}

func delEx(c *command.Call) {
	if len(c.Args) != 2 && len(c.Args) != 4 {
		c.Out.Error(command.ArityError(c.Spec))
		return
	}
	var o options
	if len(c.Args) == 4 {
		if o.given, o.operand = findOption(c.Args[2]).flag&comparisonOptions, c.Args[3]; o.given == 0 {
			c.Out.Error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
			return
		}
		if v := c.Tx.Peek(c.Args[1]).Value; v.Exists() && v.Kind() != value.KindString {
			c.Out.Error("ERR Key should be of string type if conditions are specified")
			return
		}
	}
	o.removeIfMet(c)
}

func delIfEqual(c *command.Call) {
	o := options{given: optionIfEqual, operand: c.Args[2]}
	o.removeIfMet(c)
}

func (o *options) removeIfMet(c *command.Call) {
	met, ok := exists(c, c.Args[1]), true
	if met && o.given != 0 {
		met, ok = o.compare(c)
	}
	if met {
		remove(c, c.Args[1])
	}
	if ok {
		c.Flag(met)
	}
}
