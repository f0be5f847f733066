package publish_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/Azure/go-amqp"
)

const (
	standInEntity = "events"
	standInKey    = "c3RhbmQtaW4ta2V5"
)

// standIn plays a Service Bus namespace with one entity, for the real SDK over
// TCP. It checks shared access signatures, the entity's name and sizeLimit.
type standIn struct {
	t    *testing.T
	addr string

	mu       sync.Mutex
	messages []*amqp.Message
	// rejections has the error condition for a message id that is not to be taken.
	rejections map[any]string
}

func newStandIn(t *testing.T) *standIn {
	t.Helper()
	s := &standIn{t: t, rejections: map[any]string{}}
	s.addr = listen(t, func(conn net.Conn) {
		c := standInConn{standIn: s, conn: conn, sessions: map[int]*standInSession{}}
		c.serve()
	})
	return s
}

func (s *standIn) received() []*amqp.Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.messages)
}

// reject sets the answer to a message. An empty condition accepts it.
func (s *standIn) reject(id, condition string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rejections[id] = condition
}

func (s *standIn) take(message *amqp.Message) (outcome amqpValue) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if condition := s.rejections[message.Properties.MessageID]; condition != "" {
		return amqpComposite(amqpRejected, amqpComposite(amqpError, amqpSymbol(condition)))
	}
	s.messages = append(s.messages, message)
	return amqpComposite(amqpAccepted)
}

type standInConn struct {
	*standIn
	conn     net.Conn
	sessions map[int]*standInSession // by channel
}

// standInSession has what the SDK puts in one: a link that it sends on, and for
// requests a second link for the replies.
type standInSession struct {
	target      string
	replyHandle amqpValue
	replies     int
	// delivery and payload are of the message that is coming in.
	delivery, payload amqpValue
}

func (c standInConn) serve() {
	// Each layer starts with a header that the server repeats.
	_, _ = io.CopyN(c.conn, c.conn, 8)
	c.write(0, amqpSASLMechanisms, amqpSymbol("ANONYMOUS"))
	_, _, _ = readFrame(c.conn)
	c.write(0, amqpSASLOutcome, "\x50\x00")
	_, _ = io.CopyN(c.conn, c.conn, 8)
	for {
		channel, body, err := readFrame(c.conn)
		if err != nil {
			return
		}
		if body != "" { // or else it is a heartbeat
			frame, _, payload := body.split()
			c.answer(channel, frame.descriptor(), frame.fields(), payload)
		}
	}
}

func (c standInConn) write(channel int, descriptor byte, fields ...amqpValue) {
	writeFrame(c.conn, channel, amqpComposite(descriptor, fields...))
}

// answer uses the client's own numbers for channels and handles.
func (c standInConn) answer(channel int, descriptor byte, fields []amqpValue, payload amqpValue) {
	switch descriptor {
	case amqpOpen:
		c.write(0, amqpOpen, amqpString("stand-in"), amqpNull, amqpUint(16<<10))
	case amqpBegin:
		c.sessions[channel] = &standInSession{}
		c.write(channel, amqpBegin, amqpUshort(channel), amqpUint(0), amqpUint(1<<20), amqpUint(1<<20))
	case amqpAttach:
		c.attach(channel, fields)
	case amqpTransfer:
		c.transfer(channel, fields, payload)
	case amqpDetach:
		if c.sessions[channel].target != "" { // or else it confirms our own
			c.write(channel, amqpDetach, fields[0], amqpTrue)
		}
	case amqpEnd, amqpClose:
		c.write(channel, descriptor)
	}
}

func (c standInConn) attach(channel int, fields []amqpValue) {
	session := c.sessions[channel]
	name, handle, clientReceives := fields[0], fields[1], fields[2]
	sendMode, receiveMode, source, target := fields[3], fields[4], fields[5], fields[6]
	if clientReceives == amqpTrue {
		session.replyHandle = handle
		c.write(channel, amqpAttach, name, handle, amqpFalse, sendMode, receiveMode, source, target, amqpNull, amqpNull, amqpUint(0))
		return
	}
	address := target.fields()[0].text()
	if !slices.Contains([]string{"$cbs", standInEntity, standInEntity + "/$management"}, address) {
		c.write(channel, amqpAttach, name, handle, amqpTrue)
		c.write(channel, amqpDetach, handle, amqpTrue, amqpComposite(amqpError, amqpSymbol("amqp:not-found"), amqpString("no such entity")))
		return
	}
	session.target = address
	c.write(channel, amqpAttach, name, handle, amqpTrue, sendMode, receiveMode, source, target, amqpNull, amqpNull, amqpNull,
		amqpUlong(sizeLimit))
	c.write(channel, amqpFlow, amqpUint(0), amqpUint(1<<20), amqpUint(0), amqpUint(1<<20), handle, amqpUint(0), amqpUint(1<<20))
}

func (c standInConn) transfer(channel int, fields []amqpValue, payload amqpValue) {
	session, delivery, more := c.sessions[channel], fields[1], fields[5]
	if session.payload == "" {
		session.delivery = delivery
	}
	session.payload += payload
	if more == amqpTrue {
		return
	}
	message := &amqp.Message{}
	if err := message.UnmarshalBinary([]byte(session.payload)); err != nil {
		c.t.Error(err)
	}
	session.payload = ""
	outcome := amqpComposite(amqpAccepted)
	if session.target == "$cbs" {
		defer c.answerToken(channel, message)
	} else {
		outcome = c.take(message)
	}
	c.write(channel, amqpDisposition, amqpTrue, session.delivery, amqpNull, amqpTrue, outcome)
}

func (c standInConn) answerToken(channel int, request *amqp.Message) {
	token, _ := url.ParseQuery(strings.TrimPrefix(fmt.Sprint(request.Value), "SharedAccessSignature "))
	mac := hmac.New(sha256.New, []byte(standInKey))
	fmt.Fprintf(mac, "%s\n%s", strings.ToLower(url.QueryEscape(token.Get("sr"))), token.Get("se"))
	status := map[string]any{"status-code": int32(202)}
	if token.Get("sig") != base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
		status = map[string]any{"status-code": int32(401), "status-description": "InvalidSignature"}
	}
	reply := amqp.Message{Properties: &amqp.MessageProperties{CorrelationID: request.Properties.MessageID}, ApplicationProperties: status}
	payload, err := reply.MarshalBinary()
	if err != nil {
		c.t.Error(err)
	}
	session := c.sessions[channel]
	transfer := amqpComposite(amqpTransfer, session.replyHandle, amqpUint(session.replies), amqpBinary("reply"), amqpUint(0), amqpTrue)
	session.replies++
	writeFrame(c.conn, channel, transfer+amqpValue(payload))
}
