package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/tool/local"
)

// Limits on a study. Its report has a column for each value on each server.
const (
	MaxRuns   = 100
	maxValues = 12
)

// Study is one scenario, run several times: on two servers, with each value of an option, or just again.
type Study struct {
	Scenario *Scenario
	Options  Options
	// Peer is a second server, if it has a path. It gets the varied option, but not Options.ServerArgs.
	Peer      local.Program
	Vary      Variation
	Runs      int
	OnCompose bool
}

// Variation is a server option, or the setting shards or replicas, with the values to try.
type Variation struct {
	Name   string
	Values []string
}

// ParseVariation reads option=a,b,c.
func ParseVariation(text string) (Variation, error) {
	name, values, found := strings.Cut(text, "=")
	v := Variation{Name: strings.ToLower(strings.TrimLeft(strings.TrimSpace(name), "-"))}
	for value := range strings.SplitSeq(values, ",") {
		value = strings.TrimSpace(value)
		if slices.Contains(v.Values, value) {
			return v, fmt.Errorf("--vary has the value %q twice", value)
		}
		v.Values = append(v.Values, value)
	}
	switch {
	case !found || v.Name == "" || len(v.Values) < 2:
		return v, errors.New("--vary takes an option and two values or more, such as cluster-node-timeout=500,1000,2000")
	case len(v.Values) > maxValues:
		return v, fmt.Errorf("--vary takes at most %d values", maxValues)
	case config.IsSecret(v.Name):
		return v, fmt.Errorf("--vary cannot take %s, since the report would show its values", v.Name)
	}
	return v, nil
}

func (v Variation) isShape() bool { return v.Name == "shards" || v.Name == "replicas" }

// apply returns what to run for one value.
func (v Variation) apply(value string, s *Scenario, options Options) (*Scenario, Options, error) {
	if !v.isShape() {
		options.ServerArgs = slices.Concat(options.ServerArgs, []string{"--" + v.Name}, strings.Split(value, " "))
		return s, options, nil
	}
	reshaped := *s
	if err := settings[v.Name](&reshaped, []string{value}); err != nil {
		return nil, options, err
	}
	s, err := s.reshape(reshaped.shape)
	return s, options, err
}

// trial is what one column of the report is about.
type trial struct {
	Column
	scenario *Scenario
	options  Options
}

// Check reports a variation that does not fit the scenario or the other options.
func (s Study) Check() error {
	if slices.ContainsFunc(settingsIn(s.Options.ServerArgs), func(given setting) bool { return given.name == s.Vary.Name }) {
		return fmt.Errorf("%s is given both to --vary and after --", s.Vary.Name)
	}
	_, err := s.trialsOf(s.Options, s.Vary, Column{})
	return err
}

// CheckOptions reports a server option that the nodes would refuse, so that it does not take many runs to find it.
func (s Study) CheckOptions() error {
	trials, err := s.trialsOf(s.Options, s.Vary, Column{})
	if self, _ := local.FindProgram("sluice"); err != nil || s.Options.Program.Path != self.Path {
		return err // only this build's options are known here
	}
	for _, t := range trials {
		if _, _, err := loadOptions(slices.Concat(t.scenario.serverArgs(), t.options.ServerArgs)); err != nil {
			return err
		}
	}
	return nil
}

func (s Study) trialsOf(options Options, vary Variation, column Column) (trials []trial, err error) {
	if vary.Name == "" {
		return []trial{{column, s.Scenario, options}}, nil
	}
	for _, value := range vary.Values {
		t := trial{Column: column}
		t.Value = cmp.Or(value, `""`)
		if t.scenario, t.options, err = vary.apply(value, s.Scenario, options); err != nil {
			return nil, fmt.Errorf("--vary %s=%s: %w", vary.Name, value, err)
		}
		trials = append(trials, t)
	}
	return trials, nil
}

// plan names each server by what tells it from the other.
func (s Study) plan(ctx context.Context) ([]trial, error) {
	own := Column{Series: s.Options.Program.Name()}
	if s.Peer.Path == "" {
		return s.trialsOf(s.Options, s.Vary, own)
	}
	peer, peerOptions, peerVary := Column{Series: s.Peer.Name(), IsPeer: true}, s.Options, s.Vary
	peerOptions.Program, peerOptions.ServerArgs = s.Peer, nil
	if own.Series == peer.Series && s.Options.Program.Path != s.Peer.Path {
		own.Series, peer.Series = s.Options.Program.Path, s.Peer.Path
	}
	for _, given := range settingsIn(s.Options.ServerArgs) {
		own.Series += ", " + given.String()
	}
	if own.Series == peer.Series {
		peer.Series += " (peer)"
	}
	if s.Vary.Name != "" && !s.Vary.isShape() {
		known, err := hasOption(ctx, s.Peer, s.Options.Dir, s.Vary.Name)
		if err != nil {
			return nil, err
		}
		if !known {
			fmt.Fprintf(s.Options.Progress, "Warning: %s has no option %s, so it runs without\n", peer.Series, s.Vary.Name)
			peerVary = Variation{}
		}
	}
	ours, err := s.trialsOf(s.Options, s.Vary, own)
	if err != nil {
		return nil, err
	}
	theirs, err := s.trialsOf(peerOptions, peerVary, peer)
	return append(ours, theirs...), err
}

// hasOption asks a server that it starts for the purpose.
func hasOption(ctx context.Context, program local.Program, parent, name string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, defaultPatience)
	defer cancel()
	dir, err := os.MkdirTemp(parent, "sluice-lab-")
	if err != nil {
		return false, err
	}
	defer os.RemoveAll(dir)
	ports, err := local.ReservePorts(1)
	if err != nil {
		return false, err
	}
	defer ports.Release()
	server, err := local.Start(ctx, local.Options{Program: program, Port: ports.First, Dir: dir, Args: local.HarnessArgs})
	if err != nil {
		return false, err
	}
	defer server.Kill()
	pair, err := server.Do(ctx, "CONFIG", "GET", name).StringSlice()
	return len(pair) > 0, err
}

// Run returns the results that it got, even with an error. Each round runs every
// trial once, so that a slow spell of the machine does not fall on one of them alone.
func (s Study) Run(ctx context.Context) (Report, error) {
	trials, err := s.plan(ctx)
	var results []*Result
	for i := 0; err == nil && i < s.Runs*len(trials); i++ {
		t, run := trials[i%len(trials)], Run
		subject := t.name(s.Vary.Name)
		if s.OnCompose {
			run, subject = RunOnCompose, "the Compose project"
		}
		if s.Scenario.IsRandom() {
			subject += " with --seed " + strconv.FormatUint(t.options.Seed, 10)
		}
		if total := s.Runs * len(trials); total > 1 {
			subject += fmt.Sprintf(" (%d of %d)", i+1, total)
		}
		fmt.Fprintf(t.options.Progress, "Running %s on %s\n", s.Scenario.Name, printable(subject))
		var result *Result
		if result, err = run(ctx, t.scenario, t.options); err == nil {
			fmt.Fprintln(t.options.Progress)
			result.Column, result.Run, result.History = t.Column, 1+i/len(trials), nil
			results = append(results, result)
		}
	}
	report := NewReport(results...)
	report.Varied = s.Vary.Name
	return report, err
}
