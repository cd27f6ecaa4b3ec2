package slots

const xmodemPolynomial = 0x1021

// crcTables[n][b] is the checksum of byte b followed by n zero bytes. With it
// eight bytes are folded in at once, by look-ups that do not wait on each other.
var crcTables = buildCRCTables()

func buildCRCTables() (tables [8][256]uint16) {
	for b := range 256 {
		crc := uint16(b) << 8
		for n := range tables {
			for range 8 {
				crc = crc<<1 ^ (crc>>15)*xmodemPolynomial
			}
			tables[n][b] = crc
		}
	}
	return tables
}

// crc16 is CRC-16/XMODEM.
func crc16(data []byte) uint16 {
	var crc uint16
	t := &crcTables
	for ; len(data) >= 8; data = data[8:] {
		crc = t[7][data[0]^byte(crc>>8)] ^ t[6][data[1]^byte(crc)] ^
			t[5][data[2]] ^ t[4][data[3]] ^ t[3][data[4]] ^
			t[2][data[5]] ^ t[1][data[6]] ^ t[0][data[7]]
	}
	for _, b := range data {
		crc = crc<<8 ^ t[0][byte(crc>>8)^b]
	}
	return crc
}
