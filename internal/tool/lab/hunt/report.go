package hunt

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

const reportVersion = 1

// Report is the outcome of a hunt, and the form of its JSON.
type Report struct {
	Version int    `json:"version"`
	Seed    uint64 `json:"seed"`
	// Experiments leaves out the runs that shrink and replay. Undecided counts those of
	// them with neither a pass nor a finding, and Unmade others, whose cluster did not start.
	Experiments int        `json:"experiments"`
	Undecided   int        `json:"undecided"`
	Unmade      int        `json:"unmade"`
	Skipped     []Skipped  `json:"skipped"`
	Findings    []*Finding `json:"findings"`
}

// Skipped is a kind of fault that could not be staged.
type Skipped struct {
	Fault  string `json:"fault"`
	Reason string `json:"reason"`
}

// Finding is a failure that was shrunk and saved.
type Finding struct {
	Kind       history.Kind `json:"kind"`
	Text       string       `json:"text"`
	Experiment int          `json:"experiment"`
	Steps      []string     `json:"steps"`
	Dir        string       `json:"dir"`
	File       string       `json:"file"`
	Replays    int          `json:"replays"`
	Shown      int          `json:"shown"`   // by so many of the replays
	Similar    int          `json:"similar"` // later failures that it seems to explain

	plan plan
	// symptoms has all that its evidence shows.
	symptoms []string
}

var numbers = regexp.MustCompile(`[0-9]+`)

// symptomOf is a finding without its particulars.
func symptomOf(found history.Finding) string {
	if slices.Contains(vagueKinds, found.Kind) {
		return string(found.Kind)
	}
	firstLine, _, _ := strings.Cut(found.Text, "\n")
	return string(found.Kind) + numbers.ReplaceAllString(firstLine, "")
}

// vagueKinds have many causes. For any other kind, the symptom nearly names the cause.
var vagueKinds = []history.Kind{
	history.LostWrite, history.CameBack, history.NotLinearizable, history.ReplicaDiffers, history.NotServed, history.NotRecovered,
}

// explains reports whether another failure is probably the same fault.
func (f *Finding) explains(failed plan, found history.Finding) bool {
	if !slices.Contains(f.symptoms, symptomOf(found)) {
		return false
	}
	// A finding that seldom shows may have kept steps that it does not need, or lost some that it does.
	return !slices.Contains(vagueKinds, found.Kind) || 2*f.Shown > replays && failed.includes(f.plan)
}

func (f *Finding) describeReplays() string {
	if f.Replays == 0 {
		return "It was not replayed"
	}
	return fmt.Sprintf("%d of %d replays showed it", f.Shown, f.Replays)
}

// WriteText prints the findings.
func (r *Report) WriteText(out io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Seed: %d\nExperiments: %d\n", r.Seed, r.Experiments)
	if r.Undecided+r.Unmade > 0 {
		fmt.Fprintf(&text, "Without a verdict: %d\n", r.Undecided+r.Unmade)
	}
	for _, skipped := range r.Skipped {
		fmt.Fprintf(&text, "Skipped: %s, since %s\n", skipped.Fault, skipped.Reason)
	}
	fmt.Fprintf(&text, "Findings: %d\n", len(r.Findings))
	for _, f := range r.Findings {
		fmt.Fprintf(&text, "\n%s\n  %s: %s\n  %s\n  %s", f.File, f.Kind, f.Text, strings.Join(f.Steps, "; "), f.describeReplays())
		if f.Similar > 0 {
			fmt.Fprintf(&text, ", and %d later failures resemble it", f.Similar)
		}
		text.WriteString("\n")
	}
	_, err := io.WriteString(out, text.String())
	return err
}
