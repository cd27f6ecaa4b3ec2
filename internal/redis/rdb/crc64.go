package rdb

import (
	"encoding/binary"
	"hash/crc64"
)

// jonesPolynomial is the reflected polynomial of Redis's CRC-64.
const jonesPolynomial = 0x95AC9329AC4BC9B5

// crcTables[k][b] is the checksum of byte b followed by k zero bytes. The
// standard library would build such tables anew on every call for this polynomial.
var crcTables = func() (tables [16][256]uint64) {
	tables[0] = *crc64.MakeTable(jonesPolynomial)
	for k := 1; k < len(tables); k++ {
		for b, previous := range tables[k-1] {
			tables[k][b] = tables[0][byte(previous)] ^ previous>>8
		}
	}
	return tables
}()

// checksum extends crc with p, sixteen bytes at a time.
func checksum(crc uint64, p []byte) uint64 {
	t := &crcTables
	for ; len(p) >= 16; p = p[16:] {
		// This half does not depend on crc, so it overlaps with the previous round.
		rest := t[7][p[8]] ^ t[6][p[9]] ^ t[5][p[10]] ^ t[4][p[11]] ^
			t[3][p[12]] ^ t[2][p[13]] ^ t[1][p[14]] ^ t[0][p[15]]
		x := crc ^ binary.LittleEndian.Uint64(p)
		crc = rest ^ (t[15][byte(x)] ^ t[14][byte(x>>8)]) ^ (t[13][byte(x>>16)] ^ t[12][byte(x>>24)]) ^
			((t[11][byte(x>>32)] ^ t[10][byte(x>>40)]) ^ (t[9][byte(x>>48)] ^ t[8][x>>56]))
	}
	for _, b := range p {
		crc = t[0][byte(crc)^b] ^ crc>>8
	}
	return crc
}
