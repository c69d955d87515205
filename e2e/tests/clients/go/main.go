// What an application does with go-redis, with default options.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"reflect"
	"time"

	"github.com/redis/go-redis/v9"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func expect[T any](got, wanted T) {
	if !reflect.DeepEqual(got, wanted) {
		log.Panicf("got %v, wanted %v", got, wanted)
	}
}

func main() {
	ctx := context.Background()
	client := redis.NewClient(must(redis.ParseURL(os.Args[1])))
	var keys []string
	var values []any
	entries := map[string]any{}
	for number := range 100 {
		key, value := fmt.Sprint("key:", number), fmt.Sprint("value ", number)
		keys, values, entries[key] = append(keys, key), append(values, value), value
	}

	check(client.MSet(ctx, entries).Err())
	expect(must(client.MGet(ctx, keys...).Result()), values)
	scanned := map[string]any{}
	scan := client.Scan(ctx, 0, "key:*", 0).Iterator()
	for scan.Next(ctx) {
		scanned[scan.Val()] = must(client.Get(ctx, scan.Val()).Result())
	}
	check(scan.Err())
	expect(scanned, entries)

	pipeline := client.Pipeline()
	for _, key := range keys {
		pipeline.Get(ctx, key)
	}
	for index, reply := range must(pipeline.Exec(ctx)) {
		expect[any](reply.(*redis.StringCmd).Val(), values[index])
	}
	expect(must(client.Del(ctx, keys...).Result()), 100)

	check(client.HSet(ctx, "user", "name", "Zoë").Err())
	expect(must(client.HGetAll(ctx, "user").Result()), map[string]string{"name": "Zoë"})
	score := redis.Z{Member: "a", Score: 1.5}
	check(client.ZAdd(ctx, "scores", score).Err())
	expect(must(client.ZRangeWithScores(ctx, "scores", 0, -1).Result()), []redis.Z{score})

	check(client.Watch(ctx, func(watching *redis.Tx) error {
		transfer := watching.TxPipeline()
		transfer.DecrBy(ctx, "{account}:a", 5)
		transfer.IncrBy(ctx, "{account}:b", 5)
		_, err := transfer.Exec(ctx)
		return err
	}, "{account}:a"))
	expect(must(client.MGet(ctx, "{account}:a", "{account}:b").Result()), []any{"-5", "5"})

	add := redis.NewScript("return redis.call('INCRBY', KEYS[1], ARGV[1])")
	for _, key := range keys {
		expect(must(add.Run(ctx, client, []string{key}, 7).Int()), 7)
	}

	time.AfterFunc(50*time.Millisecond, func() { check(client.RPush(ctx, "queue", "job").Err()) })
	expect(must(client.BLPop(ctx, 30*time.Second, "queue").Result()), []string{"queue", "job"})

	subscription := client.Subscribe(ctx, "news")
	must(subscription.Receive(ctx))
	check(client.Publish(ctx, "news", "hello").Err())
	expect(must(subscription.ReceiveMessage(ctx)).Payload, "hello")
}
