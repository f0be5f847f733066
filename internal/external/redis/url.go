package redis

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"

	redigo "github.com/gomodule/redigo/redis"
)

// errURL says no more, because a parser's error may quote the password.
var errURL = errors.New("--redis must be a URL such as redis://:password@host:6379/0, or rediss:// for TLS")

// target is what a URL says of how to reach Redis.
type target struct {
	network string
	// addrs are one server, some nodes of a cluster, or the sentinels.
	addrs []string
	// masterSet is the name under which sentinels know the primary, or empty.
	masterSet string
	options   []redigo.DialOption
}

func parseURL(text string) (target, error) {
	u, err := url.Parse(text)
	if err != nil {
		return target{}, errURL
	}
	query := u.Query()
	t := target{network: "tcp", masterSet: query.Get("master_set")}
	host, database := cmp.Or(u.Hostname(), "localhost"), strings.TrimPrefix(u.Path, "/")
	for _, addr := range append([]string{u.Host}, query["addr"]...) {
		node := url.URL{Host: addr}
		t.addrs = append(t.addrs, net.JoinHostPort(cmp.Or(node.Hostname(), host), cmp.Or(node.Port(), "6379")))
	}
	switch u.Scheme {
	case "redis", "valkey":
	case "rediss", "valkeys":
		// Every node is verified under the URL's name: clusters and sentinels name their nodes by address.
		config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
		if query.Has("skip_verify") {
			config.InsecureSkipVerify, err = strconv.ParseBool(cmp.Or(query.Get("skip_verify"), "true"))
			if err != nil {
				return target{}, errURL
			}
		}
		t.options = append(t.options, redigo.DialUseTLS(true), redigo.DialTLSConfig(config), redigo.DialTLSHandshakeTimeout(timeout))
	case "unix":
		t.network, t.addrs, database = "unix", []string{u.Path}, ""
	default:
		return target{}, errURL
	}
	number, err := strconv.Atoi(cmp.Or(query.Get("db"), database, "0"))
	if err != nil {
		return target{}, errURL
	}
	password, _ := u.User.Password()
	if u.User.Username() != "" && password == "" {
		password = "none" // redigo logs in only with a password, and a user that has none accepts any
	}
	t.options = append(t.options, redigo.DialUsername(u.User.Username()), redigo.DialPassword(password),
		redigo.DialDatabase(number), redigo.DialClientName(query.Get("client_name")))
	return t, nil
}

// dial returns a connection that is logged in and has its database selected.
func (t target) dial(ctx context.Context, addr string) (redigo.Conn, error) {
	return dial(ctx, t.network, addr, t.options...)
}

func dial(ctx context.Context, network, addr string, options ...redigo.DialOption) (redigo.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	limits := []redigo.DialOption{redigo.DialReadTimeout(timeout), redigo.DialWriteTimeout(timeout)}
	return redigo.DialContext(ctx, network, addr, append(limits, options...)...)
}

// dialFirst connects by way of the first address that works, and says to which server.
func (t target) dialFirst(ctx context.Context) (conn redigo.Conn, addr string, err error) {
	for _, addr := range t.addrs {
		var failure error
		if t.masterSet == "" {
			conn, failure = t.dial(ctx, addr)
		} else {
			conn, addr, failure = t.dialPrimary(ctx, addr)
		}
		if failure == nil {
			return conn, addr, nil
		}
		err = errors.Join(err, failure)
	}
	return nil, "", err
}

// dialPrimary connects to the server that a sentinel names. The URL's password
// and TLS are for that server alone. In a failover the sentinels close the
// servers' connections, so the question is asked again.
func (t target) dialPrimary(ctx context.Context, sentinelAddr string) (conn redigo.Conn, addr string, err error) {
	sentinel, err := dial(ctx, t.network, sentinelAddr)
	if err != nil {
		return nil, "", err
	}
	defer sentinel.Close()
	primary, err := redigo.Strings(redigo.DoContext(sentinel, ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", t.masterSet))
	if err != nil && !errors.Is(err, redigo.ErrNil) {
		return nil, "", err
	}
	if len(primary) != 2 {
		return nil, "", errors.New("the sentinel knows no primary named " + t.masterSet)
	}
	addr = net.JoinHostPort(primary[0], primary[1])
	conn, err = t.dial(ctx, addr)
	if err != nil {
		return nil, "", err
	}
	var role string
	reply, err := redigo.Values(redigo.DoContext(conn, ctx, "ROLE"))
	if err == nil {
		_, err = redigo.Scan(reply, &role)
	}
	if err == nil && role != "master" {
		err = errors.New("the sentinel names a server that is not a primary")
	}
	if err != nil {
		return nil, "", errors.Join(err, conn.Close())
	}
	return conn, addr, nil
}
