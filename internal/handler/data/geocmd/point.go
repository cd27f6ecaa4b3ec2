package geocmd

import (
	"bytes"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/data/zsetcmd"
	"github.com/sluice/sluice/internal/redis/geo"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// parsePoint reads a longitude and a latitude. Like the other parsers, it replies
// with the error itself.
func parsePoint(c *command.Call, i int) (p geo.Point, ok bool) {
	if p.Longitude, ok = c.Float(i); ok {
		p.Latitude, ok = c.Float(i + 1)
	}
	if ok && !p.Valid() {
		c.Out.Errorf("ERR invalid longitude,latitude pair %s,%s", appendFixed(nil, p.Longitude, 6), appendFixed(nil, p.Latitude, 6))
		return p, false
	}
	return p, ok
}

// appendFixed formats as C's %f does.
func appendFixed(dst []byte, f float64, decimals int) []byte {
	if math.IsInf(f, 0) {
		return resp.AppendDouble(dst, f)
	}
	return strconv.AppendFloat(dst, f, 'f', decimals, 64)
}

// parseUnit returns the metres in a unit.
func parseUnit(c *command.Call, i int) (meters float64, ok bool) {
	switch {
	case c.Is(i, "m"):
		return 1, true
	case c.Is(i, "km"):
		return 1000, true
	case c.Is(i, "ft"):
		return 0.3048, true
	case c.Is(i, "mi"):
		return 1609.34, true
	}
	c.Out.Error("ERR unsupported unit provided. please use M, KM, FT, MI")
	return 0, false
}

func locate(v *value.Value, member []byte) (geo.Point, bool) {
	score, found := v.ZSet().Score(member)
	return geo.FromScore(score), found
}

func writeDistance(w *resp.Writer, distance float64) {
	var text [32]byte
	w.Bulk(appendFixed(text[:0], distance, 4))
}

func writePoint(w *resp.Writer, p geo.Point) {
	w.Array(2)
	for _, degrees := range [...]float64{p.Longitude, p.Latitude} {
		var room [32]byte
		text := bytes.TrimSuffix(bytes.TrimRight(appendFixed(append(room[:0], ','), degrees, 17), "0"), []byte("."))
		if w.Proto() == 3 {
			w.Raw(append(text, '\r', '\n'))
		} else {
			w.Bulk(text[1:])
		}
	}
}

func add(c *command.Call) {
	const argsPerMember = 3
	var options zsetcmd.AddOptions
	first := 2
	for ; c.Is(first, "nx") || c.Is(first, "xx") || c.Is(first, "ch"); first++ {
		options.OnlyNew = options.OnlyNew || c.Is(first, "nx")
		options.OnlyExisting = options.OnlyExisting || c.Is(first, "xx")
		options.CountChanged = options.CountChanged || c.Is(first, "ch")
	}
	left := len(c.Args) - first
	if left == 0 || left%argsPerMember != 0 || options.OnlyNew && options.OnlyExisting {
		c.Out.Error(command.ErrSyntax)
		return
	}
	scores := make([]float64, left/argsPerMember)
	for i := range scores {
		p, ok := parsePoint(c, first+i*argsPerMember)
		if !ok {
			return
		}
		scores[i] = p.Score()
		c.Pacer.Step()
	}
	options.Add(c, scores, first+2, argsPerMember)
}

func positions(c *command.Call) { describeMembers(c, writePoint, (*resp.Writer).NullArray) }

func hashes(c *command.Call) {
	describeMembers(c, func(w *resp.Writer, p geo.Point) {
		text := p.Text()
		w.Bulk(text[:])
	}, (*resp.Writer).Null)
}

func describeMembers(c *command.Call, found func(*resp.Writer, geo.Point), missing func(*resp.Writer)) {
	v, ok := c.Read(c.Args[1], value.KindZSet)
	if !ok {
		return
	}
	c.Out.Array(len(c.Args) - 2)
	for _, member := range c.Args[2:] {
		if p, ok := locate(&v, member); ok {
			found(c.Out, p)
		} else {
			missing(c.Out)
		}
		c.Pacer.Step()
	}
}

func distance(c *command.Call) {
	unitMeters, ok := 1.0, len(c.Args) <= 5
	if !ok {
		c.Out.Error(command.ErrSyntax)
	} else if len(c.Args) == 5 {
		unitMeters, ok = parseUnit(c, 4)
	}
	if !ok {
		return
	}
	v, ok := c.Read(c.Args[1], value.KindZSet)
	if !ok {
		return
	}
	from, hasFrom := locate(&v, c.Args[2])
	if to, hasTo := locate(&v, c.Args[3]); hasFrom && hasTo {
		writeDistance(c.Out, geo.Distance(from, to)/unitMeters)
	} else {
		c.Out.Null()
	}
}
