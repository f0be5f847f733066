package publish_test

import (
	"encoding/binary"
	"io"
	"slices"
)

// This file has as much of the AMQP 1.0 encoding as the stand-in for Service Bus
// needs. It trusts its input.

// The descriptors of frames and of what they hold.
const (
	amqpOpen           = 0x10
	amqpBegin          = 0x11
	amqpAttach         = 0x12
	amqpFlow           = 0x13
	amqpTransfer       = 0x14
	amqpDisposition    = 0x15
	amqpDetach         = 0x16
	amqpEnd            = 0x17
	amqpClose          = 0x18
	amqpError          = 0x1d
	amqpAccepted       = 0x24
	amqpRejected       = 0x25
	amqpSASLMechanisms = 0x40
	amqpSASLOutcome    = 0x44
)

// amqpValue is one encoded value. Its first byte is its type.
type amqpValue string

const (
	amqpNull  amqpValue = "\x40"
	amqpTrue  amqpValue = "\x41"
	amqpFalse amqpValue = "\x42"
)

func bigEndian(n int) amqpValue { return amqpValue(binary.BigEndian.AppendUint32(nil, uint32(n))) }

func amqpUshort(n int) amqpValue { return "\x60" + bigEndian(n)[2:] }
func amqpUint(n int) amqpValue   { return "\x70" + bigEndian(n) }
func amqpUlong(n int) amqpValue  { return "\x80" + bigEndian(0) + bigEndian(n) }

func amqpBinary(s string) amqpValue { return "\xb0" + bigEndian(len(s)) + amqpValue(s) }
func amqpString(s string) amqpValue { return "\xb1" + bigEndian(len(s)) + amqpValue(s) }
func amqpSymbol(s string) amqpValue { return "\xb3" + bigEndian(len(s)) + amqpValue(s) }

func amqpComposite(descriptor byte, fields ...amqpValue) amqpValue {
	list := bigEndian(len(fields))
	for _, field := range fields {
		list += field
	}
	return amqpValue([]byte{0x00, 0x53, descriptor, 0xd0}) + bigEndian(len(list)) + list
}

func (v amqpValue) descriptor() byte { return v[2] }

// split returns the first value in v, that value's content, and what follows.
// The high half of a type tells its width, or the width of its length.
func (v amqpValue) split() (first, content, rest amqpValue) {
	start, size := 1, 0
	switch kind := v[0] >> 4; {
	case kind == 0: // a descriptor of three bytes, and then a value
		_, content, rest = v[3:].split()
		return v[:len(v)-len(rest)], content, rest
	case kind < 0xa:
		size = 1 << (kind - 4) / 2
	case kind%2 == 0:
		start, size = 2, v[1:2].bigEndian()
	default:
		start, size = 5, v[1:5].bigEndian()
	}
	return v[:start+size], v[start : start+size], v[start+size:]
}

func (v amqpValue) bigEndian() (n int) {
	for _, b := range []byte(v) {
		n = n<<8 | int(b)
	}
	return n
}

func (v amqpValue) text() string {
	_, content, _ := v.split()
	return string(content)
}

// fields returns those of a composite, and nulls for any that were left off.
func (v amqpValue) fields() (fields []amqpValue) {
	countWidth := map[byte]int{0xc0: 1, 0xd0: 4}[v[3]]
	for rest := amqpValue(v.text())[countWidth:]; rest != ""; {
		var field amqpValue
		field, _, rest = rest.split()
		fields = append(fields, field)
	}
	return append(fields, slices.Repeat([]amqpValue{amqpNull}, 16)...)
}

func readFrame(r io.Reader) (channel int, body amqpValue, err error) {
	header := make([]byte, 8)
	if _, err := io.ReadFull(r, header); err != nil {
		return 0, "", err
	}
	data := make([]byte, binary.BigEndian.Uint32(header)-8)
	_, err = io.ReadFull(r, data)
	return int(binary.BigEndian.Uint16(header[6:])), amqpValue(data), err
}

// writeFrame leaves it to the next read to notice a broken connection.
func writeFrame(w io.Writer, channel int, body amqpValue) {
	layer := amqpValue("\x00")
	if body.descriptor() >= amqpSASLMechanisms {
		layer = "\x01"
	}
	_, _ = w.Write([]byte(bigEndian(8+len(body)) + "\x02" + layer + bigEndian(channel)[2:] + body))
}
