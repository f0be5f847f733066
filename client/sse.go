package client

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

const eventStream = "text/event-stream"

// maxEvent leaves room for a full bundle of the largest values.
const maxEvent = 256 << 20

var errEventTooLarge = errors.New("an event is over the limit of 256 MiB: narrow the query with a prefix")

// serverEvent is a server-sent event.
type serverEvent struct {
	name, id string
	data     []byte
}

type eventReader struct {
	stream *bufio.Reader
	// complete says that the server has sent all that was asked for.
	complete bool
}

func newEventReader(stream io.Reader) *eventReader {
	return &eventReader{stream: bufio.NewReader(stream)}
}

// next returns the next event that has data. One that the end of the stream
// cuts short is dropped.
func (r *eventReader) next() (serverEvent, error) {
	var event serverEvent
	for {
		line, err := r.line(maxEvent - len(event.data))
		if err != nil {
			return serverEvent{}, err
		}
		if len(line) == 0 {
			if event.data != nil {
				return event, nil
			}
			event = serverEvent{}
		}
		field, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimPrefix(value, []byte(" "))
		switch string(field) {
		case "":
			r.complete = r.complete || string(value) == "complete"
		case "event":
			event.name = string(value)
		case "id":
			event.id = string(value)
		case "data":
			event.data = append(append(event.data, value...), '\n')
		}
	}
}

// line returns the next line without its ending.
func (r *eventReader) line(limit int) ([]byte, error) {
	var line []byte
	for {
		part, more, err := r.stream.ReadLine()
		if err != nil {
			return nil, err
		}
		line = append(line, part...)
		if len(line) > limit {
			return nil, errEventTooLarge
		}
		if !more {
			return line, nil
		}
	}
}
