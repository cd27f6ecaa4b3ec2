package geo

import (
	"math"
	"slices"
)

const (
	earthRadiusMeters = 6372797.560856
	// mercatorMeters is half the width of the projected map.
	mercatorMeters   = 20037726.37
	radiansPerDegree = float64(math.Pi) / 180
)

func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }

func meridianDistance(a, b Point) float64 {
	return earthRadiusMeters * math.Abs(radians(b.Latitude)-radians(a.Latitude))
}

// Distance returns the metres between two points, by the haversine formula.
func Distance(a, b Point) float64 {
	across := math.Sin((radians(b.Longitude) - radians(a.Longitude)) / 2)
	if across == 0 {
		return meridianDistance(a, b)
	}
	along := math.Sin((radians(b.Latitude) - radians(a.Latitude)) / 2)
	haversine := float64(along*along) + float64(math.Cos(radians(a.Latitude))*math.Cos(radians(b.Latitude))*across*across)
	return 2 * earthRadiusMeters * math.Asin(math.Sqrt(min(haversine, 1)))
}

// Area is a circle or a rectangle.
type Area struct {
	Center Point
	// HalfWidth and HalfHeight are in metres. For a circle both are the radius.
	HalfWidth, HalfHeight float64
	Rectangular           bool
}

// Locate returns p's distance from the centre, if p is in the area.
func (a *Area) Locate(p Point) (meters float64, inside bool) {
	if !a.Rectangular {
		// The way along the meridian is never the longer, and needs no trigonometry. The
		// margin leaves the points near the edge to Distance's own rounding.
		if meridianDistance(a.Center, p) > a.HalfWidth*(1+1e-9) {
			return 0, false
		}
		meters = Distance(a.Center, p)
		return meters, meters <= a.HalfWidth
	}
	if meridianDistance(p, a.Center) > a.HalfHeight || Distance(p, Point{a.Center.Longitude, p.Latitude}) > a.HalfWidth {
		return 0, false
	}
	return Distance(a.Center, p), true
}

type box struct{ west, east, south, north float64 }

// bounds takes the width in degrees at the edge nearer the pole, where it is greatest.
func (a *Area) bounds() box {
	up := a.HalfHeight / earthRadiusMeters / radiansPerDegree
	poleward := a.Center.Latitude + up
	if a.Center.Latitude < 0 {
		poleward = a.Center.Latitude - up
	}
	across := a.HalfWidth / earthRadiusMeters / math.Cos(radians(poleward)) / radiansPerDegree
	return box{a.Center.Longitude - across, a.Center.Longitude + across, a.Center.Latitude - up, a.Center.Latitude + up}
}

// level picks a grid whose cells are about as wide as the area.
func (a *Area) level() uint {
	reach := a.HalfWidth
	if a.Rectangular {
		reach = math.Hypot(a.HalfWidth, a.HalfHeight)
	}
	if reach == 0 {
		return maxLevel
	}
	level := -1
	for ; reach < mercatorMeters; reach *= 2 {
		level++
	}
	// Cells narrow towards the poles.
	for _, latitude := range [...]float64{66, 80} {
		if math.Abs(a.Center.Latitude) > latitude {
			level--
		}
	}
	return uint(min(max(level, 1), maxLevel))
}

// step is the way from a cell to a neighbour.
type step struct{ east, north int32 }

// neighbours is in the order of Redis's search, which shows in unsorted replies.
var neighbours = [...]step{{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1}}

// moved wraps around the edges of the grid.
func (c cell) moved(by step) cell {
	if by == (step{}) {
		return c
	}
	last := uint32(1)<<c.level - 1
	if by.east != 0 {
		c.column = (c.column + uint32(by.east)) & last
	}
	if by.north != 0 {
		c.row = (c.row + uint32(by.north)) & last
	}
	return c
}

// ScoreRange is the scores from Min up to, but not including, Max.
type ScoreRange struct{ Min, Max float64 }

// MaxCoverRanges counts a cell and its neighbours.
const MaxCoverRanges = len(neighbours)

// Cover returns up to nine distinct ranges that hold the points of the area: the
// centre's cell and those of its neighbours that the area reaches. It is short
// enough to be inlined, which leaves the ranges on the caller's stack.
func (a *Area) Cover() []ScoreRange { return a.cover(make([]ScoreRange, 0, MaxCoverRanges)) }

func (a *Area) cover(ranges []ScoreRange) []ScoreRange {
	want, middle := a.bounds(), cellAt(a.Center, a.level())
	if middle.level > 1 && (middle.moved(step{0, 1}).bounds().north < want.north || middle.moved(step{0, -1}).bounds().south > want.south ||
		middle.moved(step{1, 0}).bounds().east < want.east || middle.moved(step{-1, 0}).bounds().west > want.west) {
		middle = cellAt(a.Center, middle.level-1)
	}
	have := middle.bounds()
	for _, by := range neighbours {
		needless := by.north < 0 && have.south < want.south || by.north > 0 && have.north > want.north ||
			by.east < 0 && have.west < want.west || by.east > 0 && have.east > want.east
		if needless && middle.level > 1 {
			continue
		}
		hash, shift := middle.moved(by).hash(), 2*(maxLevel-middle.level)
		if next := (ScoreRange{float64(hash << shift), float64((hash + 1) << shift)}); !slices.Contains(ranges, next) {
			ranges = append(ranges, next)
		}
	}
	return ranges
}
