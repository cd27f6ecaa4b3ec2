// Package geo is the arithmetic of the geo commands: positions as 52-bit
// geohashes, which serve as scores in a sorted set, distances on a sphere, and
// the score ranges that cover an area.
//
// Its constants and roundings are Redis's, so that scores and replies agree.
// Products that feed a sum are wrapped in float64() to keep the compiler from
// fusing them, which would make the last digit depend on the processor.
package geo

// The area that can be indexed, which is that of the Web Mercator projection.
const (
	MaxLongitude = 180
	MaxLatitude  = 85.05112878
)

// maxLevel is the number of bits that a hash has for each axis.
const maxLevel = 26

// Point is a position in degrees.
type Point struct{ Longitude, Latitude float64 }

// Valid reports whether p can be indexed.
func (p Point) Valid() bool {
	return -MaxLongitude <= p.Longitude && p.Longitude <= MaxLongitude && -MaxLatitude <= p.Latitude && p.Latitude <= MaxLatitude
}

// cell is a square of the grid that has 2^level columns and rows.
type cell struct {
	column, row uint32
	level       uint
}

func gridIndex(degrees, limit float64, level uint) uint32 {
	return uint32((degrees + limit) / (2 * limit) * float64(uint64(1)<<level))
}

func gridLine(index uint32, limit float64, level uint) float64 {
	return float64(float64(index)/float64(uint64(1)<<level)*(2*limit)) - limit
}

func cellAt(p Point, level uint) cell {
	return cell{gridIndex(p.Longitude, MaxLongitude, level), gridIndex(p.Latitude, MaxLatitude, level), level}
}

func (c cell) bounds() box {
	return box{
		west: gridLine(c.column, MaxLongitude, c.level), east: gridLine(c.column+1, MaxLongitude, c.level),
		south: gridLine(c.row, MaxLatitude, c.level), north: gridLine(c.row+1, MaxLatitude, c.level),
	}
}

// hash interleaves the column, in the odd bits, with the row.
func (c cell) hash() uint64 { return spread(c.column)<<1 | spread(c.row) }

var strideMasks = [...]uint64{
	0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f, 0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff,
}

// spread moves bit i to bit 2i.
func spread(n uint32) uint64 {
	bits := uint64(n)
	for i := 4; i >= 0; i-- {
		bits = (bits | bits<<(1<<i)) & strideMasks[i]
	}
	return bits
}

// gather undoes spread, and ignores the odd bits.
func gather(bits uint64) uint32 {
	bits &= strideMasks[0]
	for i := range 5 {
		bits = (bits | bits>>(1<<i)) & strideMasks[i+1]
	}
	return uint32(bits)
}

// Score returns the score under which a valid point is stored.
func (p Point) Score() float64 { return float64(cellAt(p, maxLevel).hash()) }

// FromScore returns the middle of the cell that a score stands for.
func FromScore(score float64) Point {
	// Any sorted set can be read this way, and Go leaves the conversion of a number
	// that is out of range to the processor. This is what Redis gets on x86-64.
	var hash uint64
	switch {
	case score < -(1 << 63):
		hash = 1 << 63
	case score < 0:
		hash = uint64(int64(score))
	case score < 1<<64:
		hash = uint64(score)
	}
	b := cell{gather(hash >> 1), gather(hash), maxLevel}.bounds()
	return Point{
		Longitude: min(max((b.west+b.east)/2, -MaxLongitude), MaxLongitude),
		Latitude:  min(max((b.south+b.north)/2, -MaxLatitude), MaxLatitude),
	}
}

// Text returns the standard geohash, whose grid reaches the poles. The last of
// its characters is always "0", as there are bits for only ten.
func (p Point) Text() (text [11]byte) {
	const alphabet, bitsPerCharacter = "0123456789bcdefghjkmnpqrstuvwxyz", 5
	hash := cell{gridIndex(p.Longitude, MaxLongitude, maxLevel), gridIndex(p.Latitude, 90, maxLevel), maxLevel}.hash()
	for i := range len(text) - 1 {
		text[i] = alphabet[hash>>(2*maxLevel-(i+1)*bitsPerCharacter)%uint64(len(alphabet))]
	}
	text[len(text)-1] = alphabet[0]
	return text
}
