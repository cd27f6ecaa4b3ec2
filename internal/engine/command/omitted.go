package command

import (
	"slices"
	"strings"
)

// omitted names commands and ACL categories of Redis and Valkey that Sluice leaves out.
var omitted = strings.Fields(`
	@array @bloom @cms @cuckoo @json @search @tdigest @timeseries @topk @vectorset
	vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim
	arcount ardel ardelrange arget argetrange argrep arinfo arinsert arlastitems arlen armget armset arnext arop arring arscan arseek arset
	xcfgset xidmprecord xnack increx himport hotkeys backup lmovem blmovem sdiffcard sunioncard clusterscan sflush trimslots sentinel
	client|capa client|import-source cluster|flushslot cluster|syncslots config|info`)

// IsOmitted reports whether a name in lower case, or a category after "@", is one that Sluice leaves
// out. Files written for Redis may name those in ACL rules and in rename-command, to no effect.
func IsOmitted(name string) bool {
	container, _, _ := strings.Cut(name, "|")
	isOfModule := strings.Contains(container, ".")
	return isOfModule || strings.HasPrefix(name, "debug|") || slices.Contains(omitted, name) || slices.Contains(omitted, container)
}
