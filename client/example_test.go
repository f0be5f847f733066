package client_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

// These examples need a server, so they are only compiled. The module test/ runs
// the same calls against one.

var live *client.Live

func ExampleClient_Live() {
	c, err := client.New(client.SettingsFromEnv())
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
	fmt.Println(client.Get[client.Secret](snapshot, "db.password")) // prints as <redacted>
}

func ExampleBind() {
	type Config struct {
		Pool     int           `keywell:"db.pool"`
		Password client.Secret `keywell:"db.password,required"`
		Timeout  time.Duration `keywell:"timeout" default:"5s"`
	}
	config, err := client.Bind[Config](live)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(config.Get().Pool)
}

func ExampleLive_OnChange() {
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
}
