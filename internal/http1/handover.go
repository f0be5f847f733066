package http1

import (
	"crypto/tls"
	"net"
	"sync"
)

// handover is the listener from which net/http gets its connections.
type handover struct {
	addr    net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newHandover(addr net.Addr) *handover {
	return &handover{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (h *handover) give(c net.Conn) {
	select {
	case h.conns <- c:
	case <-h.closed:
		_ = c.Close()
	}
}

func (h *handover) Accept() (net.Conn, error) {
	select {
	case c := <-h.conns:
		return c, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handover) Close() error {
	h.closing.Do(func() { close(h.closed) })
	return nil
}

func (h *handover) Addr() net.Addr { return h.addr }

// rewind returns a connection that first gives again what has been read from c.
func rewind(c net.Conn, read []byte) net.Conn {
	if secure, ok := c.(*tls.Conn); ok {
		return rewoundTLS{&rewound{c, read}, secure}
	}
	return &rewound{c, read}
}

type rewound struct {
	net.Conn
	read []byte
}

func (c *rewound) Read(p []byte) (int, error) {
	if len(c.read) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.read)
	c.read = c.read[n:]
	if len(c.read) == 0 {
		c.read = nil
	}
	return n, nil
}

// CloseWrite lets net/http get a refusal to a client that is still sending.
func (c *rewound) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

type rewoundTLS struct {
	*rewound
	secure *tls.Conn
}

// ConnectionState is where net/http finds a request's TLS, and so the client's certificate.
func (c rewoundTLS) ConnectionState() tls.ConnectionState { return c.secure.ConnectionState() }
