package config

// Migration covers slot moves and the detection of big keys.
type Migration struct {
	BigKeyBytes           int64
	BigKeyElements        int64
	MigrationMaxBandwidth int64 // bytes a second; 0: no limit
}

func (m *Migration) options() []option {
	return []option{
		size(&m.BigKeyBytes, "big-key-bytes", "1mb", 1, maxInt64, "A key of this size is big: it is reported, and moves in pieces."),
		integer(&m.BigKeyElements, "big-key-elements", 10000, 1, maxInt64, "So is a key with this many elements."),
		size(&m.MigrationMaxBandwidth, "migration-max-bandwidth", "0", 0, maxInt64, "Most bytes a second that a slot move sends; 0 for no limit."),
	}
}
