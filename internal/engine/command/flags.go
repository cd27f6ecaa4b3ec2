package command

// Flags are the properties of a command.
type Flags uint64

// Redis's flags, in the order in which COMMAND lists them.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	PubSub
	NoScript
	Blocking
	Loading
	Stale
	SkipMonitor
	SkipSlowlog
	Asking
	Fast
	NoAuth
	NoMandatoryKeys
	NoAsyncLoading
	NoMulti
	AllowBusy

	// MayReplicate marks a command that is not a write but may reach the change log.
	MayReplicate
	// MayRunLong marks a command that can work for long between its first change and
	// its end, or that calls Call.Work as a matter of course.
	MayRunLong
	// ReadsKeyspace marks a command that reads keys it does not name, such as SCAN.
	// A transaction with one holds all keys.
	ReadsKeyspace
	// HoldsEverything marks a command that changes whole databases.
	HoldsEverything
	// Immediate marks a command that runs at once inside MULTI.
	Immediate
	// Internal marks a command that only logs and peers contain. Clients see no
	// such command.
	Internal
)

var flagNames = [...]string{
	"write", "readonly", "denyoom", "admin", "pubsub", "noscript", "blocking", "loading", "stale",
	"skip_monitor", "skip_slowlog", "asking", "fast", "no_auth", "no_mandatory_keys",
	"no_async_loading", "no_multi", "allow_busy",
}

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Names returns the flags that COMMAND shows.
func (f Flags) Names() []string { return namesOf(uint64(f), flagNames[:]) }

func namesOf(set uint64, names []string) []string {
	var found []string
	for bit, name := range names {
		if set&(1<<bit) != 0 {
			found = append(found, name)
		}
	}
	return found
}

// Categories is a set of ACL categories.
type Categories uint32

// The ACL categories, in Redis's order.
const (
	CategoryKeyspace Categories = 1 << iota
	CategoryRead
	CategoryWrite
	CategorySet
	CategorySortedSet
	CategoryList
	CategoryHash
	CategoryString
	CategoryBitmap
	CategoryHyperLogLog
	CategoryGeo
	CategoryStream
	CategoryPubSub
	CategoryAdmin
	CategoryFast
	CategorySlow
	CategoryBlocking
	CategoryDangerous
	CategoryConnection
	CategoryTransaction
	CategoryScripting

	AllCategories = CategoryScripting<<1 - 1
)

var categoryNames = [...]string{
	"keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap", "hyperloglog",
	"geo", "stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous", "connection",
	"transaction", "scripting",
}

// Names returns the names of the categories, without "@".
func (c Categories) Names() []string { return namesOf(uint64(c), categoryNames[:]) }

// impliedCategories returns the categories that follow from a command's flags.
func impliedCategories(flags Flags, declared Categories) Categories {
	var implied Categories
	for flag, categories := range map[Flags]Categories{
		Write: CategoryWrite, Admin: CategoryAdmin | CategoryDangerous, PubSub: CategoryPubSub,
		Fast: CategoryFast, Blocking: CategoryBlocking,
	} {
		if flags.Has(flag) {
			implied |= categories
		}
	}
	if flags.Has(ReadOnly) && declared&CategoryScripting == 0 {
		implied |= CategoryRead
	}
	if !flags.Has(Fast) {
		implied |= CategorySlow
	}
	return implied
}
