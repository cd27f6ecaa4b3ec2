package geocmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	sourceAccess = command.RO | command.Access
	targetAccess = command.OW | command.Update
)

// form is how one of the search commands lays out its arguments.
type form struct {
	sourceAt, optionsAt int
	// positional says that the centre and the radius come before the options.
	positional bool
}

var (
	byOptions        = form{sourceAt: 1, optionsAt: 2}
	byOptionsStoring = form{sourceAt: 2, optionsAt: 3}
	aroundPoint      = form{sourceAt: 1, optionsAt: 6, positional: true}
	aroundMember     = form{sourceAt: 1, optionsAt: 5, positional: true}
)

func (f form) keySpecs() []command.KeySpec {
	return []command.KeySpec{
		command.Key(1, sourceAccess),
		{Access: targetAccess, Index: f.optionsAt, Keyword: "STORE", Step: 1},
		{Access: targetAccess, Index: f.optionsAt, Keyword: "STOREDIST", Step: 1},
	}
}

// findKeys takes the last target, as the handler does.
func (f form) findKeys(args [][]byte, found func(int, command.KeyAccess)) {
	found(1, sourceAccess)
	target := 0
	for i := f.optionsAt; i+1 < len(args); i++ {
		if command.Is(args[i], "store") || command.Is(args[i], "storedist") {
			i++
			target = i
		}
	}
	if target != 0 {
		found(target, targetAccess)
	}
}

// parser reads a search command. Its methods reply with any error.
type parser struct {
	*command.Call
	form
	search
	source value.Value
	// targetAt is the position of the key to store in, or 0.
	targetAt int
	// What the options have given, to reject two centres or two shapes.
	fromMember, fromPoint, byRadius, byBox bool
}

func (p *parser) parse() (ok bool) {
	if p.source, ok = p.Read(p.Args[p.sourceAt], value.KindZSet); !ok {
		return false
	}
	switch p.form {
	case byOptionsStoring:
		p.targetAt = 1
	case aroundPoint:
		ok = p.parseCenter(2) && p.parseCircle(4)
	case aroundMember:
		ok = !p.source.Exists() || p.parseMember(2) && p.parseCircle(3)
	}
	for i := p.optionsAt; i < len(p.Args) && ok; i++ {
		var values int
		values, ok = p.parseOption(i)
		i += values
	}
	if !ok {
		return false
	}
	if objection := p.objection(); objection != "" {
		p.Out.Error(objection)
		return false
	}
	if p.count > 0 && p.order == unsorted && !p.firstFound {
		p.order = nearestFirst
	}
	return true
}

// parseOption returns how many values the option at i has.
func (p *parser) parseOption(i int) (values int, ok bool) {
	left := len(p.Args) - i - 1
	switch {
	case p.Is(i, "withdist"):
		p.withDistance = true
	case p.Is(i, "withhash"):
		p.withHash = true
	case p.Is(i, "withcoord"):
		p.withPoint = true
	case p.Is(i, "any"):
		p.firstFound = true
	case p.Is(i, "asc"):
		p.order = nearestFirst
	case p.Is(i, "desc"):
		p.order = farthestFirst
	case p.Is(i, "count") && left >= 1:
		if _, ok = p.Int(i + 1); ok {
			p.count, ok = p.IntIn(i+1, 1, math.MaxInt64, "ERR COUNT must be > 0")
		}
		return 1, ok
	case p.form == byOptionsStoring && p.Is(i, "storedist"):
		p.storesDistance = true
	case !p.positional:
		return p.parseAreaOption(i, left)
	case p.Spec.Flags.Has(command.Write) && left >= 1 && (p.Is(i, "store") || p.Is(i, "storedist")):
		p.targetAt, p.storesDistance = i+1, p.Is(i, "storedist")
		return 1, true
	default:
		p.Out.Error(command.ErrSyntax)
		return 0, false
	}
	return 0, true
}

func (p *parser) parseAreaOption(i, left int) (values int, ok bool) {
	switch {
	case p.Is(i, "frommember") && left >= 1 && !p.fromPoint:
		p.fromMember = true
		return 1, !p.source.Exists() || p.parseMember(i+1)
	case p.Is(i, "fromlonlat") && left >= 2 && !p.fromMember:
		p.fromPoint = true
		return 2, p.parseCenter(i + 1)
	case p.Is(i, "byradius") && left >= 2 && !p.byBox:
		p.byRadius = true
		return 2, p.parseCircle(i + 1)
	case p.Is(i, "bybox") && left >= 3 && !p.byRadius:
		p.byBox = true
		return 3, p.parseBox(i + 1)
	}
	p.Out.Error(command.ErrSyntax)
	return 0, false
}

func (p *parser) objection() string {
	const conflict = " is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
	switch {
	case p.targetAt != 0 && p.details() > 0 && p.positional:
		return "ERR STORE option in GEORADIUS" + conflict
	case p.targetAt != 0 && p.details() > 0:
		return "ERR GEOSEARCHSTORE" + conflict
	case !p.positional && !p.fromMember && !p.fromPoint:
		return "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for " + string(p.Args[0])
	case !p.positional && !p.byRadius && !p.byBox:
		return "ERR exactly one of BYRADIUS and BYBOX can be specified for " + string(p.Args[0])
	case p.firstFound && p.count == 0:
		return "ERR the ANY argument requires COUNT argument"
	}
	return ""
}

func (p *parser) parseCenter(i int) (ok bool) {
	p.area.Center, ok = parsePoint(p.Call, i)
	return ok
}

func (p *parser) parseMember(i int) (ok bool) {
	if p.area.Center, ok = locate(&p.source, p.Args[i]); !ok {
		p.Out.Error("ERR could not decode requested zset member")
	}
	return ok
}

func (p *parser) parseCircle(i int) bool {
	switch radius, ok := command.ParseFloat(p.Args[i]); {
	case !ok:
		p.Out.Error("ERR need numeric radius")
	case radius < 0:
		p.Out.Error("ERR radius cannot be negative")
	default:
		return p.setSize(radius, radius, i+1)
	}
	return false
}

func (p *parser) parseBox(i int) bool {
	width, hasWidth := command.ParseFloat(p.Args[i])
	switch height, hasHeight := command.ParseFloat(p.Args[i+1]); {
	case !hasWidth:
		p.Out.Error("ERR need numeric width")
	case !hasHeight:
		p.Out.Error("ERR need numeric height")
	case width < 0 || height < 0:
		p.Out.Error("ERR height or width cannot be negative")
	default:
		p.area.Rectangular = true
		return p.setSize(width/2, height/2, i+2)
	}
	return false
}

func (p *parser) setSize(halfWidth, halfHeight float64, unitAt int) (ok bool) {
	p.unitMeters, ok = parseUnit(p.Call, unitAt)
	p.area.HalfWidth, p.area.HalfHeight = halfWidth*p.unitMeters, halfHeight*p.unitMeters
	return ok
}
