package migration

import (
	"testing"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/dev/golden"
)

func TestTheStreamOfAMoveKeepsItsFormat(t *testing.T) {
	golden.JSON(t, "stream-kinds.json", []bus.Kind{streamKind, releaseKind})
	golden.JSON(t, "hello.json", hello{Version: 1, Job: "job", Attempt: 2, Keys: 10, Bytes: 1000})
	golden.JSON(t, "welcome.json", welcome{Refusal: "why"})
	golden.JSON(t, "ack.json", ack{Frame: 3})
	golden.JSON(t, "demands.json", []demand{wantSafe, wantDurable, wantSeal})
	golden.JSON(t, "steps.json", []Step{StepConnecting, StepCopying, StepCatchingUp, StepHolding, StepCommitting, StepCleaningUp})
	golden.Bytes(t, "mark.resp", appendMark(nil, mark{Frame: 3, Demand: wantSeal, Progress: &Progress{
		Step: StepHolding, Paused: true, StartedMs: 1000, HeardMs: 2000, KeysDone: 1, KeysTotal: 2, BytesDone: 3, BytesTotal: 4,
		BigKeys:      []BigKey{{Name: []byte("big"), DB: 1, Slot: 7, Type: "hash", Bytes: 5, Elements: 6}},
		BigKeysFound: 1, CopyOnWriteBytes: 8, Throttled: true, Held: 9,
	}}))
	golden.JSON(t, "logged-commands.json", []string{loadCommand, dropCommand})
}

func TestWhatLevel2AddsKeepsItsFormat(t *testing.T) {
	golden.JSON(t, "level2-hello.json", hello{Version: streamVersion, Job: "job", Attempt: 2, Keys: 10, Bytes: 1000, Safety: safety{MinReplicas: 1, InFiles: true}})
	golden.JSON(t, "level2-ack.json", ack{Frame: 3, Lack: "why"})
	golden.JSON(t, "level2-stage.json", []stageStep{stageCommand, stageBegin, stageWhole, stagePublish})
	golden.JSON(t, "level2-tasks.json", []task{task(errandKind), taskUnassign, taskSettle, taskEndImport, taskFindKeys})
	golden.JSON(t, "level2-errand.json", errand{Task: taskFindKeys, Slots: only(7), Keys: 2})
	golden.JSON(t, "level2-errand-answer.json", errandAnswer{Failure: "why", Index: 30, Epoch: 4, Found: []int{1}})
}

func TestTheReleaseOfASlotKeepsItsFormat(t *testing.T) {
	golden.JSON(t, "release-request.json", releaseRequest{Slot: 7, To: "x"})
	golden.JSON(t, "release-answer.json", releaseAnswer{Failure: "why", Index: 30})
}
