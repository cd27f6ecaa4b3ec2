package keyspace

// Lineage identifies a database between two flushes or swaps. Two are equal only
// if every change in between was to single keys or slots.
type Lineage struct {
	database *database
	// reuses tells a database from what is made of it after a flush.
	reuses uint64
}

// Lineage returns the present lineage of a database.
func (ks *Keyspace) Lineage(db int) Lineage {
	for {
		// A flush between the two loads would pair the database with the count of its next use.
		d := ks.database(db)
		if reuses := d.reuses.Load(); ks.dbs[db].Load() == d {
			return Lineage{d, reuses}
		}
	}
}
