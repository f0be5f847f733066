package vault

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"time"
)

// A failure is an error in Keywell's own words. No other error's text leaves
// this package, because SDKs and parsers quote the reply.
type failure struct {
	reason string
	// transient says that the service is away or busy. Only such a failure is
	// retried, and counts against the circuit breaker: one forbidden entry
	// must not shut the vault for everybody.
	transient  bool
	retryAfter time.Duration
}

func (f *failure) Error() string { return f.reason }

func failf(format string, args ...any) *failure {
	return &failure{reason: fmt.Sprintf(format, args...)}
}

func unreadable() *failure { return failf("its reply is not what this type of service sends") }

func unfinished() *failure { return failf("it has not finished deleting the entry") }

func notWrappedHere() *failure { return failf("the key was not wrapped by this type of service") }

// errorCode matches a service's name for a kind of error, and no free text.
var errorCode = regexp.MustCompile(`^[A-Z][A-Za-z]{2,63}$`)

// refusal describes a reply that reports an error. code may be empty.
func refusal(reply *http.Response, code string) *failure {
	status := reply.StatusCode
	f := failf("it answered %d %s", status, http.StatusText(status))
	if errorCode.MatchString(code) {
		f.reason += " (" + code + ")"
	}
	f.transient = status == http.StatusTooManyRequests || status == http.StatusRequestTimeout || status >= 500
	header := reply.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		f.retryAfter = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(header); err == nil {
		f.retryAfter = max(0, time.Until(date))
	}
	return f
}

// describe turns any error into a failure. One that no driver has recognized
// came about on the way to the service or back.
func describe(err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return failf("its certificate is not trusted")
	}
	f := &failure{reason: "the exchange with it broke off", transient: true}
	if errors.Is(err, context.DeadlineExceeded) {
		f.reason = "it did not answer in time"
	} else if _, ok := errors.AsType[*net.DNSError](err); ok {
		f.reason = "its host name does not resolve"
	} else if system, ok := errors.AsType[*os.SyscallError](err); ok {
		f.reason = system.Error()
	}
	return f
}
