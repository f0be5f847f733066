package syntax

import (
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/api"
)

// MaxHosts bounds a secret's allowedHosts.
const MaxHosts = 100

var hostName = regexp.MustCompile(`^[a-z0-9_]([a-z0-9_-]*[a-z0-9_])?(\.[a-z0-9_]([a-z0-9_-]*[a-z0-9_])?)*$`)

// Host is a name or an address in its one spelling, and a port.
type Host struct {
	Name string
	// Port is 0 in a pattern that takes any.
	Port int
}

// NewHost checks a name in ASCII, or an IP address.
func NewHost(field, name string, port int) (Host, error) {
	name = strings.TrimSuffix(name, ".")
	if addr, err := netip.ParseAddr(name); err == nil && addr.Zone() == "" {
		name = addr.Unmap().String()
	} else if _, found := stray(name, namePunctuation); found || len(name) > 253 || !hostName.MatchString(strings.ToLower(name)) {
		return Host{}, api.Errorf(api.CodeInvalid, "%s must be a host's name in ASCII or an IP address, with no scheme or path", field)
	}
	if port < 0 || port > 65535 {
		return Host{}, api.Errorf(api.CodeInvalid, "the port of %s must be from 1 to 65535", field)
	}
	return Host{strings.ToLower(name), port}, nil
}

func (h Host) String() string {
	if h.Port == 0 {
		return h.Name
	}
	return net.JoinHostPort(h.Name, strconv.Itoa(h.Port))
}

func parseHostPattern(field, text string) (Host, error) {
	name, port := strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), 0
	if before, after, err := net.SplitHostPort(text); err == nil && isDigits(after) {
		port, _ = strconv.Atoi(after)
		if port == 0 {
			port = -1
		}
		name = before
	}
	domain, wild := strings.CutPrefix(name, "*.")
	host, err := NewHost(field, domain, port)
	if err != nil || !wild {
		return host, err
	}
	// Otherwise it would match addresses, or a whole top-level domain.
	if dot := strings.LastIndexByte(host.Name, '.'); dot < 0 || isDigits(host.Name[dot+1:]) {
		return Host{}, api.Errorf(api.CodeInvalid, "%s must have a domain after the *, as in *.example.com", field)
	}
	host.Name = "*." + host.Name
	return host, nil
}

func isDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

// HostPatterns returns allowedHosts in their one spelling and in order. Nil stays nil.
func HostPatterns(given []string) ([]string, error) {
	if len(given) > MaxHosts {
		return nil, api.Errorf(api.CodeInvalid, "allowedHosts is over the limit of %d", MaxHosts)
	}
	patterns := slices.Clone(given)
	for i, text := range given {
		pattern, err := parseHostPattern("allowedHosts["+strconv.Itoa(i)+"]", text)
		if err != nil {
			return nil, err
		}
		patterns[i] = pattern.String()
	}
	slices.Sort(patterns)
	return slices.Compact(patterns), nil
}

// Among reports whether one of patterns takes h, or all that h stands for.
func (h Host) Among(patterns []string) bool {
	return slices.ContainsFunc(patterns, func(text string) bool {
		pattern, err := parseHostPattern("", text)
		suffix, wild := strings.CutPrefix(pattern.Name, "*")
		return err == nil && (pattern.Port == 0 || pattern.Port == h.Port) &&
			(pattern.Name == h.Name || wild && strings.HasSuffix(h.Name, suffix))
	})
}

// HostWithin reports whether wide takes every host that narrow does.
func HostWithin(narrow, wide string) bool {
	pattern, err := parseHostPattern("", narrow)
	return err == nil && pattern.Among([]string{wide})
}
