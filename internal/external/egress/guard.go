package egress

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
)

const dialTimeout = 10 * time.Second

// Settings are the part of the settings file that is about outgoing calls.
type Settings struct {
	// AllowNetworks may be dialled although they are not public.
	AllowNetworks []string `yaml:"allowNetworks"`
	// Resolve and Dial are the system's when nil.
	Resolve func(ctx context.Context, network, host string) ([]netip.Addr, error) `yaml:"-"`
	Dial    func(ctx context.Context, network, address string) (net.Conn, error)  `yaml:"-"`
}

// Guard dials only public addresses, and those that its settings allow.
type Guard struct {
	settings Settings
	allowed  []netip.Prefix
}

// NewGuard checks settings.
func NewGuard(settings Settings) (*Guard, error) {
	if settings.Resolve == nil {
		settings.Resolve = net.DefaultResolver.LookupNetIP
	}
	if settings.Dial == nil {
		settings.Dial = (&net.Dialer{Timeout: dialTimeout}).DialContext
	}
	g := &Guard{settings: settings}
	for _, text := range settings.AllowNetworks {
		network, err := netip.ParsePrefix(text)
		if err != nil {
			return nil, fmt.Errorf("broker.allowNetworks has %q, which is not a network such as 10.0.0.0/8", text)
		}
		g.allowed = append(g.allowed, network)
	}
	return g, nil
}

var (
	// notPublic are the networks that package netip takes for global unicast, and
	// that lead to no host on the internet.
	notPublic = prefixes(
		"0.0.0.0/8", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4",
		"100.64.0.0/10",          // carriers' NAT, overlay networks, Alibaba's metadata
		"168.63.129.16/32",       // Azure's host agent
		"2001::/32", "2002::/16", // Teredo and 6to4, which tunnel to any IPv4 address
	)
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

func prefixes(texts ...string) (networks []netip.Prefix) {
	for _, text := range texts {
		networks = append(networks, netip.MustParsePrefix(text))
	}
	return networks
}

func within(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(addr) })
}

// Permits reports whether an address may be dialled.
func (g *Guard) Permits(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	if nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	return within(g.allowed, addr) ||
		addr.IsGlobalUnicast() && !addr.IsPrivate() && !within(notPublic, addr) && (addr.Is4() || globalIPv6.Contains(addr))
}

// DialContext resolves a name once and dials the very address that it checked, so
// a name server cannot answer the check and the dial differently.
func (g *Guard) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	literal, notLiteral := netip.ParseAddr(host)
	addrs := []netip.Addr{literal}
	if notLiteral != nil {
		if addrs, err = g.settings.Resolve(ctx, "ip", host); err != nil {
			return nil, err
		}
	}
	var failures error
	for _, addr := range addrs {
		if !g.Permits(addr) {
			continue
		}
		conn, err := g.settings.Dial(ctx, "tcp", net.JoinHostPort(addr.Unmap().String(), port))
		if err == nil {
			return conn, nil
		}
		failures = errors.Join(failures, err)
	}
	if failures != nil {
		return nil, failures
	}
	return nil, api.Errorf(api.CodeDenied, "%s has a loopback, private or link-local address, and broker.allowNetworks does not list it",
		host)
}
