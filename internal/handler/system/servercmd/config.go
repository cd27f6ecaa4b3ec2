package servercmd

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
)

func configSpecs(parts Parts) []command.Spec {
	return []command.Spec{
		{Name: "config|get", Arity: -3, Flags: admin, Run: parts.getConfig, Summary: "Gives the options whose names match."},
		{Name: "config|set", Arity: -4, Flags: admin, Tips: everywhere, Run: command.Connected(parts.setConfig), Summary: "Changes options, all or none."},
		{Name: "config|rewrite", Arity: 2, Flags: admin, Tips: everywhere, Run: parts.rewriteConfig, Summary: "Writes the current options to the configuration file."},
		{Name: "config|resetstat", Arity: 2, Flags: admin, Tips: everywhere, Run: parts.resetStats, Summary: "Sets the counters in INFO to zero."},
	}
}

func (p Parts) getConfig(c *command.Call) {
	if !c.CheckPatterns(2) {
		return
	}
	settings := p.Config.Match(c.Strings(2)...)
	c.Out.Map(len(settings))
	for _, setting := range settings {
		c.Out.TextField(setting.Name, setting.Value)
	}
}

func (p Parts) setConfig(c *command.Call) {
	if len(c.Args)%2 != 0 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	var settings []config.Setting
	touchesTLS := false
	for pair := range slices.Chunk(c.Strings(2), 2) {
		settings = append(settings, config.Setting{Name: pair[0], Value: pair[1]})
		touchesTLS = touchesTLS || strings.HasPrefix(strings.ToLower(pair[0]), "tls-")
	}
	before := c.Config().TLS
	warnings, err := p.Config.Set(settings, c.Client.Conn.IsLocal())
	for _, warning := range warnings {
		p.Log.Warn(warning)
	}
	if err == nil && touchesTLS && c.Config().TLS == before {
		// Setting a file to the name it has is how a renewed certificate is taken up.
		err = p.ReloadTLS()
	}
	c.ReplyOutcome(err)
}

func (p Parts) rewriteConfig(c *command.Call) {
	err := p.BeforeRewrite()
	if err == nil {
		err = p.Config.Rewrite()
	}
	c.ReplyOutcome(err)
}

func (p Parts) resetStats(c *command.Call) {
	c.Client.FlushStats()
	p.Info.Reset()
	c.Out.OK()
}
