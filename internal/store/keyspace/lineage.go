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
	d := ks.database(db)
	return Lineage{d, d.reuses.Load()}
}
