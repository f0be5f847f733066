// Package publish has the tests of the senders of events, against a receiver of
// each kind: a webhook, NATS, Kafka and a stand-in for Azure Service Bus.
package publish
