//go:build integration

package bench

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	vault "github.com/hashicorp/vault/api"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// openBao has Raft storage, an audit file and the benchmarks' secrets. token has a policy for them.
type openBao struct {
	url, token string
	process    *daemontest.Process
}

// startOpenBao returns nil unless bao is on PATH.
func startOpenBao(b *testing.B) *openBao {
	program, err := exec.LookPath("bao")
	if err != nil {
		return nil
	}
	dir, addr, cluster := b.TempDir(), daemontest.FreeAddr(b), daemontest.FreeAddr(b)
	settings := filepath.Join(dir, "bao.hcl")
	WantCode(b, os.WriteFile(settings, fmt.Appendf(nil, `
		storage "raft" { path = %q }
		listener "tcp" {
			address = %q
			cluster_address = %q
			tls_disable = true
		}
		audit "file" "file" { options { file_path = "%[1]s/audit.log" } }
		api_addr = "http://%[2]s"
		cluster_addr = "https://%[3]s"`, dir, addr, cluster), 0o600), "")
	cmd := exec.Command(program, "server", "-config", settings)
	cmd.Env = []string{"HOME=" + dir}
	peer := &openBao{url: "http://" + addr, process: daemontest.Start(b, cmd)}
	peer.process.AwaitPort(b, addr)

	c := Must(vault.NewClient(&vault.Config{Address: peer.url}))
	keys := Must(c.Sys().Init(&vault.InitRequest{SecretShares: 1, SecretThreshold: 1}))
	Must(c.Sys().Unseal(keys.Keys[0]))
	c.SetToken(keys.RootToken)
	peer.process.Await(b, func() bool { return c.Sys().Mount("secret", &vault.MountInput{Type: "kv-v2"}) == nil })
	WantCode(b, c.Sys().PutPolicy("apps", `path "secret/data/apps/*" { capabilities = ["create", "update", "read"] }`), "")
	peer.token = Must(c.Auth().Token().Create(&vault.TokenCreateRequest{Policies: []string{"apps"}})).Auth.ClientToken
	for i := range secrets {
		peer.process.Await(b, func() bool { // a new mount takes a moment
			return Refusal(c.KVv2("secret").Put(b.Context(), pathOf(i),
				map[string]any{"user": "service", "password": passwordOf(i)})) == nil
		})
	}
	if log := Must(os.ReadFile(filepath.Join(dir, "audit.log"))); !bytes.Contains(log, []byte(pathOf(0))) {
		b.Fatal("OpenBao does not audit")
	}
	return peer
}

func (peer *openBao) contender(requests func(token string) []request) contender {
	if peer == nil {
		return contender{name: "OpenBao"}
	}
	return overHTTP("OpenBao", peer.url, requests(peer.token))
}

// etcdServer has the benchmarks' secrets as plain keys.
type etcdServer struct {
	b       *testing.B
	url     string
	process *daemontest.Process
}

// startEtcd returns nil unless etcd is on PATH.
func startEtcd(b *testing.B) *etcdServer {
	program, err := exec.LookPath("etcd")
	if err != nil {
		return nil
	}
	addr, peers := daemontest.FreeAddr(b), "http://"+daemontest.FreeAddr(b)
	peer := &etcdServer{b: b, url: "http://" + addr}
	cmd := exec.Command(program, "--data-dir", filepath.Join(b.TempDir(), "data"),
		"--listen-client-urls", peer.url, "--advertise-client-urls", peer.url,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	cmd.Env = []string{}
	peer.process = daemontest.Start(b, cmd)
	peer.process.AwaitPort(b, addr)
	c := peer.client()
	defer c.Close()
	for i := range secrets {
		Must(c.Put(b.Context(), pathOf(i), valuesOf(i)))
	}
	return peer
}

// client has a connection of its own.
func (peer *etcdServer) client() *etcd.Client {
	return Must(etcd.New(etcd.Config{Endpoints: []string{peer.url}, Logger: zap.NewNop()}))
}

// contender has each client go round the keys with etcd's own Go client.
func (peer *etcdServer) contender(write bool) contender {
	if peer == nil {
		return contender{name: "etcd"}
	}
	paths, values := make([]string, secrets), make([]string, secrets)
	for i := range paths {
		paths[i], values[i] = pathOf(i), valuesOf(i)
	}
	return contender{"etcd", func(i int) (func() error, func()) {
		c, ctx, next := peer.client(), peer.b.Context(), i*secrets/connections
		return func() error {
			next = (next + 1) % secrets
			if write {
				return Refusal(c.Put(ctx, paths[next], values[next]))
			}
			reply, err := c.Get(ctx, paths[next])
			if err == nil && (len(reply.Kvs) != 1 || string(reply.Kvs[0].Value) != values[next]) {
				err = fmt.Errorf("%s gave %v", paths[next], reply.Kvs)
			}
			return err
		}, func() { _ = c.Close() }
	}}
}
