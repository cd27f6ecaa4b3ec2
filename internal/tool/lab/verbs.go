package lab

import (
	"context"

	"github.com/sluice/sluice/internal/tool/lab/workload"
)

// verb is what a step does.
type verb string

// The verbs that the code refers to. The table below has all of them.
const (
	wait           verb = "wait"
	settle         verb = "settle"
	upgrade        verb = "upgrade"
	recovery       verb = "recover"
	kill           verb = "kill"
	stop           verb = "stop"
	restart        verb = "restart"
	freeze         verb = "freeze"
	isolate        verb = "isolate"
	mute           verb = "mute"
	deafen         verb = "deafen"
	promote        verb = "promote"
	start          verb = "start"
	thaw           verb = "thaw"
	heal           verb = "heal"
	mend           verb = "mend"
	relax          verb = "relax"
	resume         verb = "resume"
	wipe           verb = "wipe"
	script         verb = "script"
	addNode        verb = "add-node"
	beginMigration verb = "begin-migration"
	send           verb = "send"
	roll           verb = "roll"
	random         verb = "random"
)

func (v verb) cutsLinks() bool { return v == isolate || v == mute || v == deafen }

// Means is something that a step needs, and that a machine or a cluster may lack.
type Means string

// The means.
const (
	OwnNodes Means = "nodes that the lab starts"
	Relay    Means = "a relay between the nodes"
	Disks    Means = "FUSE"
)

// argument is a kind of word that follows a verb.
type argument int

const (
	someNodes  argument = iota // one selector or more
	anyNodes                   // none means all to which the verb applies
	maybeNodes                 // none leaves the choice to the verb
	twoEnds                    // a selector for each end of a link
	aShard
	aMovingShard // one that has a neighbour to move a slot to
	maybeShard   // none means all
	aDuration
	aPause // a duration, or a number of node timeouts
	aCommand
	aKeyCount
	aValueSize // may be left out
	aSize
	aPercent
	aMoment
	aMoveStep // may be left out
	aSetting  // a server option's name and value
	faultCount
)

// effect is what a verb means to the report and to the checks.
type effect int

const (
	harms   effect = iota // a fault, or an operator's act
	mends                 // it ends a fault
	watches               // it changes nothing
)

type grammar struct {
	arguments []argument
	needs     Means
	effect    effect
	perform   func(e *experiment, ctx context.Context, a *act) error
}

var verbs map[verb]grammar

// The table is filled here, since the steps' own code reads it.
func init() {
	type x = experiment
	takes := func(arguments ...argument) []argument { return arguments }
	nodes := takes(someNodes)
	verbs = map[verb]grammar{
		wait:             {arguments: takes(aPause), effect: watches, perform: (*x).wait},
		settle:           {effect: watches, perform: (*x).settle},
		recovery:         {effect: watches, perform: (*x).awaitService},
		"await-failover": {arguments: takes(aShard), effect: watches, perform: (*x).awaitFailover},
		"await-recovery": {arguments: takes(maybeShard), effect: watches, perform: (*x).awaitRecovery},
		"await":          {arguments: takes(aMoment, aShard), effect: watches, perform: (*x).awaitMoment},

		kill:        {arguments: nodes, perform: (*x).kill},
		stop:        {arguments: nodes, perform: (*x).stop},
		restart:     {arguments: nodes, perform: (*x).restart},
		freeze:      {arguments: nodes, perform: (*x).freeze},
		start:       {arguments: takes(anyNodes), effect: mends, perform: (*x).start},
		thaw:        {arguments: takes(anyNodes), effect: mends, perform: (*x).thaw},
		wipe:        {arguments: nodes, needs: OwnNodes, perform: (*x).wipe},
		"back-up":   {arguments: nodes, needs: OwnNodes, perform: (*x).backUp},
		"roll-back": {arguments: nodes, needs: OwnNodes, perform: (*x).rollBack},

		"power-cut":  {arguments: nodes, needs: Disks, perform: (*x).cutPower},
		"fill-disk":  {arguments: nodes, needs: Disks, perform: (*x).fillDisk},
		"fail-disk":  {arguments: nodes, needs: Disks, perform: (*x).failDisk},
		"fail-syncs": {arguments: nodes, needs: Disks, perform: (*x).failSyncs},
		"slow-disk":  {arguments: takes(someNodes, aDuration), needs: Disks, perform: (*x).slowDisk},
		mend:         {arguments: takes(anyNodes), effect: mends, perform: (*x).mendDisks},

		isolate:     {arguments: nodes, perform: (*x).partition},
		mute:        {arguments: nodes, perform: (*x).partition},
		deafen:      {arguments: nodes, perform: (*x).partition},
		"cut":       {arguments: takes(twoEnds), needs: Relay, perform: (*x).cutLinks},
		"slow-link": {arguments: takes(twoEnds, aDuration), needs: Relay, perform: (*x).slowLinks},
		"reset":     {arguments: takes(twoEnds), needs: Relay, perform: (*x).resetLinks},
		heal:        {effect: mends, perform: (*x).heal},

		"squeeze":     {arguments: takes(someNodes, aPercent), needs: OwnNodes, perform: (*x).squeeze},
		relax:         {effect: mends, perform: (*x).relax},
		script:        {arguments: takes(someNodes, aDuration), needs: OwnNodes, perform: (*x).runScript},
		"idle":        {perform: (*x).idle},
		resume:        {effect: mends, perform: (*x).resume},
		"big-write":   bigWrite(workload.BigPush),
		"big-set":     bigWrite(workload.BigString),
		"big-restore": bigWrite(workload.BigRestore),
		"big-multi":   bigWrite(workload.BigTransaction),
		"big-store":   bigWrite(workload.BigStore),
		"populate":    {arguments: takes(aKeyCount, aValueSize), needs: OwnNodes, perform: (*x).populate},
		"load":        {arguments: takes(aShard, aSize), perform: (*x).loadData},

		promote:          {arguments: nodes, perform: (*x).promote},
		"handover":       {arguments: nodes, perform: sends("CLUSTER", "FAILOVER")},
		"force-failover": {arguments: nodes, perform: sends("CLUSTER", "FAILOVER", "FORCE")},
		"rewrite":        {arguments: nodes, perform: sends("BGREWRITEAOF")},
		"disconnect":     {arguments: nodes, perform: sends("CLIENT", "KILL", "TYPE", "replica")},
		send:             {arguments: takes(maybeNodes, aCommand), perform: (*x).send},
		"save":           {arguments: nodes, perform: (*x).save},
		"config":         {arguments: takes(someNodes, aSetting), needs: OwnNodes, perform: (*x).configure},
		"global":         {arguments: nodes, needs: OwnNodes, perform: (*x).changeGlobals},
		addNode:          {arguments: takes(aShard), needs: OwnNodes, perform: (*x).addNode},
		"remove-node":    {arguments: nodes, needs: OwnNodes, perform: (*x).removeNodes},
		upgrade:          {arguments: nodes, needs: OwnNodes, perform: (*x).upgrade},

		"migrate":           {arguments: takes(aMovingShard), perform: (*x).migrate},
		beginMigration:      {arguments: takes(aMovingShard, aMoveStep), perform: (*x).beginMigration},
		"move-keys":         {arguments: takes(aMovingShard), perform: (*x).moveKeys},
		"begin-moving-keys": {arguments: takes(aMovingShard), perform: (*x).beginMovingKeys},
		"reassign":          {arguments: takes(aMovingShard), needs: OwnNodes, perform: (*x).reassign},

		// The plan replaces these with other steps.
		roll:   {},
		random: {arguments: takes(faultCount)},
	}
}
