package vault

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"regexp"
	"strings"
)

// maxReply is the largest request that the server takes by default, and so the
// largest entry that it can have.
const maxReply = 32 << 20

// A path's parts neither end in a dot nor have two in a row, so no proxy or
// router can clean it into another path.
const (
	pathPart = `(\.?[\w+=@:~-])+`
	pathHint = "letters, digits and _ - + = @ : ~ . in parts between single slashes, with no dot at the end of a part or after another"
)

var hashicorpPath = regexp.MustCompile(`^` + pathPart + `(/` + pathPart + `)*$`)

// hashicorp is a client of one secrets engine in HashiCorp Vault or OpenBao.
// The vendor's client would also obey VAULT_TOKEN, VAULT_SKIP_VERIFY and the
// like, which cannot be right for each of several vaults.
type hashicorp struct {
	client                               *http.Client
	address, mount, namespace, tokenFile string
}

func openHashicorp(s Settings, defaultMount string) (*hashicorp, error) {
	mount := cmp.Or(strings.Trim(s.Mount, "/"), defaultMount)
	if !hashicorpPath.MatchString(mount) {
		return nil, errors.New("mount must be " + pathHint)
	}
	if _, err := readFile("tokenFile", s.TokenFile); err != nil {
		return nil, err
	}
	client, err := s.httpClient()
	if err != nil {
		return nil, err
	}
	return &hashicorp{
		client: client, address: strings.TrimRight(s.Address, "/"), mount: mount, namespace: s.Namespace, tokenFile: s.TokenFile,
	}, nil
}

// send makes a request with the body in, and decodes the reply's "data" into
// out. Either may be nil. It returns errNoSuchEntry if the engine itself has
// answered 404, and not the router in front of it or a proxy.
func (h *hashicorp) send(ctx context.Context, method, path string, in, out any) error {
	request, err := h.request(ctx, method, path, in)
	if err != nil {
		return err
	}
	reply, err := h.client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(io.LimitReader(reply.Body, maxReply))
	if err != nil {
		return err
	}
	var body struct {
		Data   json.RawMessage
		Errors []string
	}
	_ = json.Unmarshal(text, &body) // what is not JSON leaves it empty
	switch status := reply.StatusCode; {
	case status == http.StatusNoContent && out == nil:
		return nil
	case status == http.StatusOK && out != nil && json.Unmarshal(body.Data, out) == nil:
		return nil
	case status < 300:
		return unreadable()
	case status == http.StatusNotFound && len(body.Errors) == 0 && (body.Errors != nil || bytes.Contains(body.Data, []byte(`"metadata"`))):
		// An entry that never was has an empty list of errors, and a deleted
		// version still has its metadata.
		return errNoSuchEntry
	}
	f := refusal(reply, "")
	// A standby answers 412 until it has caught up with the leader.
	f.transient = f.transient || reply.StatusCode == http.StatusPreconditionFailed
	return f
}

var errNoSuchEntry error = failf("it answered 404 Not Found")

func (h *hashicorp) request(ctx context.Context, method, path string, in any) (*http.Request, error) {
	token, err := readFile("tokenFile", h.tokenFile)
	if err != nil {
		return nil, err
	}
	var body []byte
	if in != nil {
		if body, err = json.Marshal(in); err != nil {
			return nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, h.address+"/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("X-Vault-Token", token)
	request.Header.Set("X-Vault-Request", "true") // an agent in between may insist on it
	if h.namespace != "" {
		request.Header.Set("X-Vault-Namespace", h.namespace)
	}
	return request, nil
}
