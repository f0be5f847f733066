package egress_test

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/egress"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestOnlyPublicAndListedAddressesArePermitted(t *testing.T) {
	guard := Must(egress.NewGuard(egress.Settings{AllowNetworks: []string{"10.1.0.0/16", "fd01::/16"}}))
	for want, addrs := range map[bool]string{
		true: "8.8.8.8 172.32.0.1 2606:4700::1 ::ffff:8.8.8.8 64:ff9b::808:808 10.1.2.3 ::ffff:10.1.2.3 fd01::1",
		false: "127.0.0.1 127.9.9.9 ::1 0.0.0.0 0.1.2.3 :: 10.2.0.1 172.16.0.1 192.168.1.1 169.254.169.254 168.63.129.16 100.100.100.200 " +
			"192.0.0.192 198.18.0.1 224.0.0.1 255.255.255.255 fe80::1 fe80::1%eth0 fd00:ec2::254 fec0::1 ff02::1 " +
			"::ffff:127.0.0.1 ::ffff:169.254.169.254 ::127.0.0.1 64:ff9b::7f00:1 64:ff9b:1::1 2002:7f00:1::1 2001::1",
	} {
		for addr := range strings.FieldsSeq(addrs) {
			if guard.Permits(netip.MustParseAddr(addr)) != want {
				t.Errorf("%s: want %v", addr, want)
			}
		}
	}
	if _, err := egress.NewGuard(egress.Settings{AllowNetworks: []string{"10.0.0.1"}}); err == nil ||
		!strings.Contains(err.Error(), "allowNetworks") {
		t.Errorf("got %v", err)
	}
}

// Nothing here reaches a network: the resolver and the dialer are the test's.
func TestTheAddressThatIsCheckedIsTheOneThatIsDialled(t *testing.T) {
	answers, dialled := []string{"10.0.0.1 203.0.113.7", "127.0.0.1"}, []string{}
	unplugged := errors.New("unplugged")
	guard := Must(egress.NewGuard(egress.Settings{
		Resolve: func(context.Context, string, string) (addrs []netip.Addr, _ error) {
			for addr := range strings.FieldsSeq(answers[0]) {
				addrs = append(addrs, netip.MustParseAddr(addr))
			}
			answers = answers[1:]
			return addrs, nil
		},
		Dial: func(_ context.Context, _, address string) (net.Conn, error) {
			dialled = append(dialled, address)
			return nil, unplugged
		},
	}))
	if _, err := guard.DialContext(t.Context(), "tcp", "rebinding.example:443"); !errors.Is(err, unplugged) {
		t.Fatal(err)
	}
	for _, address := range []string{"rebinding.example:443", "[::1]:80", "192.168.0.1:80"} {
		WantCode(t, Refusal(guard.DialContext(t.Context(), "tcp", address)), api.CodeDenied, "allowNetworks")
	}
	WantJSON(t, dialled, `["203.0.113.7:443"]`)
}
