package main

import (
	"cmp"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sluice/sluice/internal/tool/source"
)

// peerPasswordVariable keeps the second password off the command line, as REDISCLI_AUTH does the first.
const peerPasswordVariable = "SLUICE_SOURCE_AUTH"

// peerFlags say how to reach a second server or cluster, which has credentials of its own.
type peerFlags struct {
	credentials credentialFlags
	addr        string
}

func (p *peerFlags) addTo(cmd *cobra.Command, name, usage string) {
	cmd.Flags().StringVar(&p.addr, name, "", usage+", as `HOST:PORT`, with commas between several nodes")
	var plain cobra.Command
	p.credentials.addTo(&plain)
	plain.Flags().VisitAll(func(flag *pflag.Flag) {
		usage := strings.NewReplacer("REDISCLI_AUTH", peerPasswordVariable, "--tls", "--"+name+"-tls").Replace(flag.Usage)
		cmd.Flags().VarPF(flag.Value, name+"-"+flag.Name, "", "for --"+name+": "+usage).NoOptDefVal = flag.NoOptDefVal
	})
	cmd.MarkFlagsRequiredTogether(name+"-cert", name+"-key")
}

func (p *peerFlags) side() (source.Side, error) {
	password := cmp.Or(p.credentials.Password, os.Getenv(peerPasswordVariable))
	err := p.credentials.resolve()
	p.credentials.Password = password
	return source.Side{Addr: p.addr, Access: p.credentials.Access}, err
}

func (a *accessFlags) side() (source.Side, error) {
	err := a.resolve()
	return source.Side{Addr: strings.Join(a.Addrs, ","), Access: a.Access}, err
}

// openStore reaches a side for reading.
func openStore(cmd *cobra.Command, find func() (source.Side, error)) (*source.Store, error) {
	side, err := find()
	if err != nil {
		return nil, err
	}
	return source.Open(cmd.Context(), side.Addr, side.Access)
}
