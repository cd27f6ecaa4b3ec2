package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/reshard"
)

// credentialFlags are the password and TLS options that all tools share.
type credentialFlags struct {
	client.Access
	useTLS bool
}

func (c *credentialFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&c.User, "user", "", "user name")
	flags.StringVar(&c.Password, "password", "", "password (default $REDISCLI_AUTH)")
	flags.BoolVar(&c.useTLS, "tls", false, "connect with TLS")
	flags.StringVar(&c.CAFile, "cacert", "", "certificates to trust; implies --tls")
	flags.StringVar(&c.CertFile, "cert", "", "client certificate; implies --tls")
	flags.StringVar(&c.KeyFile, "key", "", "the client certificate's key")
	cmd.MarkFlagsRequiredTogether("cert", "key")
}

// addForNodes is addTo for a tool that starts the nodes itself.
func (c *credentialFlags) addForNodes(cmd *cobra.Command) {
	c.addTo(cmd)
	for name, usage := range map[string]string{
		"user":     "also create this user, with the same password",
		"password": "password that the nodes demand of clients and of each other (default $REDISCLI_AUTH)",
		"tls":      "serve only TLS; needs --cacert, --cert and --key",
		"cacert":   "authority whose certificates the nodes trust; implies --tls",
		"cert":     "certificate of the nodes, and of this tool as their client; implies --tls",
		"key":      "that certificate's key",
	} {
		cmd.Flags().Lookup(name).Usage = usage
	}
}

// given reports whether the command line has any of the flags.
func (*credentialFlags) given(cmd *cobra.Command) bool {
	return slices.ContainsFunc([]string{"user", "password", "tls", "cacert", "cert", "key"}, cmd.Flags().Changed)
}

// resolve fills in Password and TLS.
func (c *credentialFlags) resolve() error {
	c.Password = cmp.Or(c.Password, os.Getenv("REDISCLI_AUTH"))
	if c.useTLS || c.CAFile != "" || c.CertFile != "" {
		c.TLS = &tls.Config{}
	}
	if c.CAFile != "" {
		trusted, err := os.ReadFile(c.CAFile)
		if err != nil {
			return err
		}
		if c.TLS.RootCAs = x509.NewCertPool(); !c.TLS.RootCAs.AppendCertsFromPEM(trusted) {
			return fmt.Errorf("%s holds no certificate", c.CAFile)
		}
	}
	if c.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return err
		}
		c.TLS.Certificates = []tls.Certificate{pair}
	}
	return nil
}

// forNodes returns the access that new nodes are to demand.
func (c *credentialFlags) forNodes() (client.Access, error) {
	if err := c.resolve(); err != nil {
		return client.Access{}, err
	}
	if err := c.CheckServable(); err != nil {
		return client.Access{}, &exitError{exitUsage, err}
	}
	return c.Access, nil
}

// accessFlags say how to reach a cluster.
type accessFlags struct {
	credentialFlags
	// Addrs are any of its nodes. The first that answers is used.
	Addrs []string
}

func (a *accessFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().Func("addr", "any nodes of the cluster, as `HOST:PORT`, with commas between several (default $"+config.AddrsVariable+")", a.addAddrs)
	a.credentialFlags.addTo(cmd)
}

// addRequiredTo is addTo for a command that can do nothing without an address.
func (a *accessFlags) addRequiredTo(cmd *cobra.Command) {
	a.addTo(cmd)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if err := a.findAddrs(); err != nil {
			return &exitError{exitUsage, err}
		}
		return nil
	}
}

// findAddrs turns to the environment if --addr was not given.
func (a *accessFlags) findAddrs() error {
	switch listed := os.Getenv(config.AddrsVariable); {
	case len(a.Addrs) > 0:
	case listed == "":
		return errors.New("give --addr, or set " + config.AddrsVariable)
	default:
		if err := a.addAddrs(listed); err != nil {
			return fmt.Errorf("%s: %w", config.AddrsVariable, err)
		}
	}
	return nil
}

func (a *accessFlags) addAddrs(list string) error {
	addrs := strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	if len(addrs) == 0 {
		return errors.New("no address")
	}
	a.Addrs = append(a.Addrs, addrs...)
	return nil
}

func (a *accessFlags) open() (*reshard.Cluster, error) {
	if err := a.resolve(); err != nil {
		return nil, err
	}
	return reshard.Open(a.Addrs, a.Access), nil
}
