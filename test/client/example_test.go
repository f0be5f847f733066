package client_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

// exampleServer starts a server that has db.pool, and db.password as a secret.
func exampleServer() (settings client.Settings, stop func()) {
	ctx, dir := context.Background(), servertest.Must(os.MkdirTemp("", "keywell"))
	settings.Token = rand.Text()
	node := servertest.Must(server.Start(ctx, server.Settings{DataDir: dir, Listen: "127.0.0.1:0", Dev: true, AdminToken: settings.Token}))
	settings.Addr = node.URL()
	servertest.Must(servertest.Must(client.New(settings)).Apply(ctx, api.ChangeSet{
		Secrets: []api.PutSecret{{Path: "db", Values: api.Values(`{"password": "hunter2"}`)}},
		Bundles: []api.BundleChange{{Scope: "global", Items: []api.Item{
			{Key: "db.pool", Value: []byte(`10`)}, {Key: "db.password", Value: []byte(`"kvref://self/db"`)},
		}}},
	}))
	return settings, func() { _, _ = node.Stop(), os.RemoveAll(dir) }
}

func ExampleClient_Live() {
	settings, stop := exampleServer() // a program would use client.SettingsFromEnv()
	defer stop()

	c, err := client.New(settings)
	if err != nil {
		log.Panic(err)
	}
	live, err := c.Live(context.Background(), api.Query{Env: "prod", Service: "billing"}, client.LiveOptions{})
	if err != nil {
		log.Panic(err)
	}
	defer live.Close()

	snapshot := live.Snapshot()
	fmt.Println(client.Get[int](snapshot, "db.pool"))
	fmt.Println(client.Get[client.Secret](snapshot, "db.password"))
	// Output:
	// 10 <nil>
	// <redacted> <nil>
}

// exampleLive is what the example of [client.Client.Live] sets up.
func exampleLive() (live *client.Live, stop func()) {
	settings, stopServer := exampleServer()
	live = servertest.Must(servertest.Must(client.New(settings)).Live(context.Background(), api.Query{}, client.LiveOptions{}))
	return live, func() { live.Close(); stopServer() }
}

func ExampleBind() {
	live, stop := exampleLive()
	defer stop()

	type Config struct {
		Pool     int           `keywell:"db.pool"`
		Password client.Secret `keywell:"db.password,required"`
		Timeout  time.Duration `keywell:"timeout" default:"5s"`
	}
	config, err := client.Bind[Config](live)
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%+v\n", *config.Get())
	// Output: {Pool:10 Password:<redacted> Timeout:5s}
}

func ExampleLive_OnChange() {
	live, stop := exampleLive()
	defer stop()

	err := live.OnChange(func(_ context.Context, change client.Change) error {
		if !change.Touches("db.pool") {
			return nil
		}
		size, err := client.Get[int](change.New, "db.pool")
		if err != nil {
			return err // the program keeps the configuration that it had
		}
		fmt.Println("resizing the pool to", size)
		return nil
	})
	if err != nil {
		log.Panic(err)
	}
	// Output: resizing the pool to 10
}
