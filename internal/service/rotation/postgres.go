package rotation

import (
	"context"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/external/egress"
	"github.com/keywell-project/keywell/internal/service/connection"
	"github.com/keywell-project/keywell/internal/service/secret"
)

const (
	sessionTimeout = 15 * time.Second
	// scramIterations is PostgreSQL's default.
	scramIterations = 4096
)

// setPassword changes a role's password, unless r has been overtaken.
func (s *Service) setPassword(ctx context.Context, r rotation, role string, password api.SecretText) error {
	host := syntax.Host{Name: r.Settings.Host, Port: r.Settings.Port}
	// Whoever chose the host was allowed to read the login.
	login, err := s.secrets.UseLogin(ctx, s.committer.Self(), r.secret.Tenant, r.Settings.Login,
		secret.Purpose{To: host, AnyHostIfRead: true})
	if err != nil {
		return err
	}
	if login.User == "" || slices.Contains(r.Settings.Roles, login.User) {
		return api.Errorf(api.CodeInvalid,
			"the secret %s must have the fields user and password, of another role than the two that are rotated", r.Settings.Login)
	}
	verifier, err := scramVerifier(password)
	if err != nil {
		return err
	}
	hide := egress.NewRedactor(login.Value, syntax.AppendString(nil, login.User), syntax.AppendString(nil, verifier))
	return s.session(ctx, r, login.User, api.SecretText(egress.TextOf(login.Value)), "setting the password of "+role, hide,
		func(ctx context.Context, conn *pgx.Conn) error {
			// The timeout frees the role if this node vanishes. A verifier has no quote or backslash.
			_, err := conn.Exec(ctx, fmt.Sprintf("BEGIN; SET LOCAL idle_in_transaction_session_timeout = %d; ALTER ROLE %s PASSWORD '%s'",
				sessionTimeout.Milliseconds(), pgx.Identifier{role}.Sanitize(), verifier))
			// The role's row is locked from here to the commit. So a node that stalled, and
			// has lost the timers to another, cannot undo what that one did.
			if err == nil {
				err = r.needUnchanged(ctx, s.committer.DB.Reader)
			}
			if err == nil {
				_, err = conn.Exec(ctx, "COMMIT")
			}
			return err
		})
}

func (s *Service) checkLogin(ctx context.Context, r rotation, role string, password api.SecretText) error {
	hide := egress.NewRedactor(syntax.AppendString(nil, string(password)))
	return s.session(ctx, r, role, password, "logging in as "+role, hide,
		func(ctx context.Context, conn *pgx.Conn) error { return conn.Ping(ctx) })
}

// session runs fn on a new connection. Its error has passed through hide.
func (s *Service) session(
	ctx context.Context, r rotation, user string, password api.SecretText, doing string, hide *egress.Redactor,
	fn func(context.Context, *pgx.Conn) error,
) error {
	host := syntax.Host{Name: r.Settings.Host, Port: r.Settings.Port}
	ctx, cancel := context.WithTimeoutCause(ctx, sessionTimeout,
		api.Errorf(api.CodeUpstream, "%s: %s did not answer within %v", doing, host, sessionTimeout))
	defer cancel()
	conn, err := connection.Postgres(ctx, s.guard, sourceOf(r.Settings, user), string(password))
	if err == nil {
		defer conn.Close(ctx)
		err = fn(ctx, conn)
	}
	if err == nil || errors.Is(err, errOvertaken) {
		return err
	}
	return hide.Failure(ctx, doing+" at "+host.String(), err)
}

// scramVerifier returns what PostgreSQL stores of a password (RFC 5803), so that the
// password is in no statement that it may log. The password must be ASCII, which
// SASLprep leaves as it is.
func scramVerifier(password api.SecretText) (string, error) {
	salt := make([]byte, 16)
	rand.Read(salt)
	salted, err := pbkdf2.Key(sha256.New, string(password), salt, scramIterations, sha256.Size)
	if err != nil {
		return "", err
	}
	key := func(name string) []byte {
		mac := hmac.New(sha256.New, salted)
		mac.Write([]byte(name))
		return mac.Sum(nil)
	}
	stored, text := sha256.Sum256(key("Client Key")), base64.StdEncoding.EncodeToString
	return fmt.Sprintf("SCRAM-SHA-256$%d:%s$%s:%s", scramIterations, text(salt), text(stored[:]), text(key("Server Key"))), nil
}
