package publish

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
)

// serviceBusMaxID is the most that a MessageID or a SessionID may have.
const serviceBusMaxID = 128

func serviceBusDialer(s Settings) (dialer, error) {
	if (s.Queue == "") == (s.Topic == "") {
		return nil, errors.New("give either queue or topic")
	}
	text, err := readFile("connectionStringFile", s.ConnectionStringFile)
	if err != nil {
		return nil, err
	}
	// The client connects with its first message. Were it to make no retry at
	// all, it would renew its token without pause while the service is away.
	client, err := azservicebus.NewClientFromConnectionString(text, &azservicebus.ClientOptions{
		ApplicationID: clientName,
		RetryOptions:  azservicebus.RetryOptions{MaxRetries: 1, RetryDelay: time.Second},
	})
	if err != nil {
		// The SDK's error may quote the file.
		return nil, errors.New("connectionStringFile must hold Endpoint=sb://HOST;SharedAccessKeyName=NAME;SharedAccessKey=KEY")
	}
	return func(ctx context.Context) (publisher, error) {
		context.AfterFunc(ctx, func() { _ = client.Close(ctx) }) // ctx has ended, so it awaits no farewell
		entity := cmp.Or(s.Queue, s.Topic)
		sender, err := client.NewSender(entity, nil)
		return func(m Message) receipt { return publishServiceBus(ctx, sender, entity, m) }, err
	}, nil
}

// publishServiceBus uses no MessageBatch, because a partitioned queue or topic
// rejects one whose messages differ in SessionID.
func publishServiceBus(ctx context.Context, sender *azservicebus.Sender, entity string, m Message) receipt {
	message := &azservicebus.Message{
		Body:                  m.Body,
		ContentType:           new(ContentType),
		MessageID:             new(serviceBusID(m.DeliveryID)),
		SessionID:             new(serviceBusID(m.PartitionKey)),
		Subject:               &m.Type,
		ApplicationProperties: map[string]any{},
	}
	for name, value := range m.headers() {
		message.ApplicationProperties[name] = value
	}
	wait, settle := promise(ctx)
	go func() {
		switch err := sender.SendMessage(ctx, message, nil); {
		case errors.Is(err, azservicebus.ErrMessageTooLarge):
			settle(tooLarge(m, entity))
		case err != nil:
			settle(fmt.Errorf("sending to %s: %w", entity, err))
		default:
			settle(nil)
		}
	}()
	return wait
}

// serviceBusID returns id, or its hash if it is too long.
func serviceBusID(id string) string {
	if len(id) <= serviceBusMaxID {
		return id
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(id)))
}
