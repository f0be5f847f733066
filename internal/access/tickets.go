package access

import (
	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/identity"
	"github.com/keywell-project/keywell/internal/seal"
)

// ticket says who called a broker that runs alone, and what for. It is sealed, so
// a broker can report only in the name of those who showed it their token.
type ticket struct {
	Name, ID, Type, ActingParty string
	Tenant                      string
	Paths                       []string
}

func ticketPlace() seal.Place { return seal.At("ticket", 0) }

// Ticket returns what lets [Gate.Redeem] act in the caller's name.
func (c *Caller) Ticket(tenant string, paths []string) ([]byte, error) {
	t := ticket{Name: c.Name, ID: c.ID, Type: c.actorType, Tenant: tenant, Paths: paths}
	if c.identity != nil {
		t.ActingParty = c.identity.ActingParty
	}
	plain, err := json.Marshal(t)
	return c.gate.Mirror.View().SharedKey.Seal(plain, ticketPlace()), err
}

// Redeem returns the caller that a ticket was given for, who has no right and
// serves only to be audited, and the paths that it was allowed.
func (g *Gate) Redeem(sealed []byte, origin Origin) (c *Caller, paths []string, err error) {
	var t ticket
	plain, err := g.Mirror.View().SharedKey.Open(sealed, ticketPlace())
	if err != nil || json.Unmarshal(plain, &t) != nil {
		return nil, nil, api.Errorf(api.CodeDenied, "the ticket is not one of this cluster's")
	}
	c = g.NewCaller(origin)
	c.Name, c.ID, c.actorType, c.Tenant, c.identity = t.Name, t.ID, t.Type, t.Tenant, &identity.Identity{ActingParty: t.ActingParty}
	return c, t.Paths, nil
}
