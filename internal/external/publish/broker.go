package publish

import (
	"context"
	"fmt"
)

// maxBatch bounds the messages that await their answer at once.
const maxBatch = 200

// dialer connects to a message broker. The connection lasts until ctx ends, and
// from then on nothing blocks: not the dialer, a publisher or a receipt.
type dialer func(ctx context.Context) (publisher, error)

// publisher sets a message on its way.
type publisher func(Message) receipt

// receipt waits for a message's outcome. Nil means that the broker has taken it.
type receipt func() error

// broker is the Sender for NATS, Kafka and Service Bus.
//
// It sends in batches: runs of messages whose keys all differ. A batch is in flight
// together, and the next starts when all of it is taken. So order per key holds
// whichever messages fail, and whatever a client library retries.
type broker struct {
	settings Settings
	// prepare runs for each connection, which so gets renewed credentials.
	prepare func(Settings) (dialer, error)

	// Both are nil without a connection.
	publish publisher
	hangUp  context.CancelFunc
}

func openBroker(settings Settings, prepare func(Settings) (dialer, error)) (Sender, error) {
	if _, err := prepare(settings); err != nil {
		return nil, err
	}
	return &broker{settings: settings, prepare: prepare}, nil
}

// Send reports only the failure of a lone message on a new connection. Any other
// may be the fault of a connection that died while idle, or of another message
// that was sent with it, so Send connects again and goes on one message at a time.
// That also keeps a message that fails often from repeating those behind it.
func (b *broker) Send(ctx context.Context, messages []Message) (sent int, err error) {
	for limit := maxBatch; sent < len(messages); {
		if ctx.Err() != nil {
			return sent, ctx.Err()
		}
		fresh, batch := b.publish == nil, nextBatch(messages[sent:], limit)
		if fresh {
			batch = batch[:1]
		}
		taken, err := b.sendBatch(ctx, batch)
		sent += taken
		if err != nil {
			b.Close()
			if fresh {
				return sent, err
			}
			limit = 1
		}
	}
	return sent, nil
}

// nextBatch returns the first messages, up to a limit or a key's second one.
func nextBatch(messages []Message, limit int) []Message {
	keys := map[string]bool{}
	for i, message := range messages {
		if i == limit || keys[message.PartitionKey] {
			return messages[:i]
		}
		keys[message.PartitionKey] = true
	}
	return messages
}

// sendBatch returns how many of the first messages were taken.
func (b *broker) sendBatch(ctx context.Context, batch []Message) (taken int, err error) {
	ctx, cancel := awaitAnswer(ctx, b.settings.Timeout)
	defer cancel()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx) // the library knows only that we hung up
		}
	}()
	if b.publish == nil {
		if err := b.connect(ctx); err != nil {
			return 0, err
		}
	}
	defer context.AfterFunc(ctx, b.hangUp)()

	receipts := make([]receipt, len(batch))
	for i, message := range batch {
		receipts[i] = b.publish(message)
	}
	// Those after a failure are awaited too, lest one land after its successor.
	for _, wait := range receipts {
		if outcome := wait(); err == nil {
			err = outcome
			if err == nil {
				taken++
			}
		}
	}
	return taken, err
}

// connect gives up when ctx ends, but the connection outlives ctx.
func (b *broker) connect(ctx context.Context) error {
	dial, err := b.prepare(b.settings)
	if err != nil {
		return err
	}
	life, hangUp := context.WithCancel(context.Background())
	defer context.AfterFunc(ctx, hangUp)()
	publish, err := dial(life)
	if err != nil {
		hangUp()
		return fmt.Errorf("cannot connect: %w", err)
	}
	b.publish, b.hangUp = publish, hangUp
	return nil
}

func (b *broker) Close() {
	if b.hangUp != nil {
		b.hangUp()
	}
	b.publish, b.hangUp = nil, nil
}

// promise returns a receipt, and the function to call once with its outcome.
func promise(ctx context.Context) (receipt, func(error)) {
	outcome := make(chan error, 1)
	wait := func() error {
		select {
		case err := <-outcome:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return wait, func(err error) { outcome <- err }
}

func tooLarge(m Message, limiter string) error {
	return fmt.Errorf("%w: an event of %d bytes is too large for %s", ErrRefused, len(m.Body), limiter)
}
