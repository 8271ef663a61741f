package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"
)

type object = map[string]any

func fib(n int) int {
	if n < 2 {
		return n
	}
	return fib(n-1) + fib(n-2)
}

func step(acc, i int) int { return (acc*31 + i) % 1000003 }

func feed(out chan int, n int) {
	for ; n > 0; n-- {
		out <- n
	}
}

func upto(n int, out chan int) chan int {
	go func() {
		for i := 0; i < n; i++ {
			out <- i
		}
		close(out)
	}()
	return out
}

func price(id int) int {
	var lines []any
	for n := 0; n < 8; n++ {
		lines = append(lines, object{"item": "item-" + strconv.Itoa(n), "count": n + id, "price": 3})
	}
	text, _ := json.Marshal(object{"id": id, "lines": lines})
	var order object
	json.Unmarshal(text, &order)
	total := 0.0
	for _, line := range order["lines"].([]any) {
		total += line.(object)["count"].(float64) * line.(object)["price"].(float64)
	}
	text, _ = json.Marshal(object{"id": order["id"], "total": total})
	return len(text)
}

func gather(n int, c chan int) (total int) {
	for ; n > 0; n-- {
		total += <-c
	}
	return
}

func calls() int {
	type request struct {
		key   string
		reply chan int
	}
	inbox, totals := make(chan request, 64), make(chan int)
	go func() {
		state := map[string]int{}
		for r := range inbox {
			state[r.key]++
			r.reply <- state[r.key]
		}
	}()
	for i := 0; i < 50; i++ {
		go func(key string) {
			total := 0
			for n := 0; n < 10000; n++ {
				ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
				reply := make(chan int, 1)
				select {
				case inbox <- request{key, reply}:
				case <-ctx.Done():
				}
				select {
				case got := <-reply:
					total += got
				case <-ctx.Done():
				}
				cancel()
			}
			totals <- total
		}(fmt.Sprint("k", i))
	}
	return gather(50, totals)
}

func workers() int {
	jobs, results := make(chan int, 64), make(chan int, 64)
	go func() {
		for i := 0; i < 20000; i++ {
			jobs <- i
		}
		close(jobs)
	}()
	for w := 0; w < 8; w++ {
		go func() {
			for acc := range jobs {
				for n := 2000; n > 0; n-- {
					acc = (acc*31 + n) % 1000003
				}
				results <- acc
			}
		}()
	}
	return gather(20000, results)
}

func timers() int {
	var group sync.WaitGroup
	for i := 0; i < 100000; i++ {
		group.Add(1)
		go func(i int) {
			for n := 0; n < 10; n++ {
				time.Sleep(time.Duration(1+i%5) * time.Millisecond)
			}
			group.Done()
		}(i)
	}
	group.Wait()
	return 100000
}

func main() {
	sum := 0
	switch os.Args[1] {
	case "start":
		sum = 3
	case "fib":
		sum = fib(37)
	case "loop":
		for i := 0; i < 30000000; i++ {
			sum = step(sum, i)
		}
	case "records":
		var orders []object
		for i := 0; i < 1000000; i++ {
			orders = append(orders, object{"id": i, "user": "u" + strconv.Itoa(i*7919%50000), "total": i * 31 % 1000, "paid": i%3 != 0})
		}
		totals := map[string]int{}
		for _, o := range orders {
			if o["paid"].(bool) {
				totals[o["user"].(string)] += o["total"].(int)
			}
		}
		for _, t := range totals {
			sum += t
		}
		fmt.Print(len(totals), " ")
	case "json":
		var xs []any
		for i := 0; i < 100000; i++ {
			xs = append(xs, object{"id": i, "user": "u" + strconv.Itoa(i), "tags": []any{"a", "b", i}, "price": float64(i) + 0.5})
		}
		for n := 0; n < 5; n++ {
			text, _ := json.Marshal(xs)
			xs = nil
			json.Unmarshal(text, &xs)
		}
		for _, x := range xs {
			sum += int(x.(object)["id"].(float64))
		}
	case "pingpong":
		to, from := make(chan int), make(chan int)
		go func() {
			for {
				from <- 1 + <-to
			}
		}()
		for sum != 1000000 {
			to <- sum
			sum = <-from
		}
	case "ring":
		done := make(chan int)
		links := make([]chan int, 503)
		for i := range links {
			links[i] = make(chan int)
		}
		for i := range links {
			go func(i int) {
				for n := range links[i] {
					if n == 0 {
						done <- i + 1
						return
					}
					links[(i+1)%503] <- n - 1
				}
			}(i)
		}
		links[0] <- 3000000
		sum = <-done
	case "select":
		a, b, c, d := make(chan int), make(chan int), make(chan int), make(chan int)
		for _, out := range []chan int{a, b, c, d} {
			go feed(out, 250000)
		}
		for n := 0; n < 1000000; n++ {
			var x int
			select {
			case x = <-a:
			case x = <-b:
			case x = <-c:
			case x = <-d:
			}
			sum += x
		}
	case "buffered":
		jobs := make(chan int, 128)
		go func() { feed(jobs, 5000000); close(jobs) }()
		for x := range jobs {
			sum += x
		}
	case "pipeline":
		stream := upto(30000, make(chan int))
		for stage := 0; stage < 100; stage++ {
			in, out := stream, make(chan int)
			go func() {
				for x := range in {
					out <- x + 1
				}
				close(out)
			}()
			stream = out
		}
		for x := range stream {
			sum += x
		}
	case "pool":
		jobs, results := upto(60000, make(chan int, 64)), make(chan int, 64)
		var workers sync.WaitGroup
		for worker := 0; worker < 8; worker++ {
			workers.Add(1)
			go func() {
				for id := range jobs {
					results <- price(id)
				}
				workers.Done()
			}()
		}
		go func() { workers.Wait(); close(results) }()
		for x := range results {
			sum += x
		}
	case "calls":
		sum = calls()
	case "workers":
		sum = workers()
	case "timers":
		sum = timers()
	case "parked":
		const n = 1000000
		ready, gate, out := make(chan int, 1024), make(chan int), make(chan int, 1024)
		for i := 0; i < n; i++ {
			go func(i int) { ready <- 1; <-gate; out <- i }(i)
		}
		for i := 0; i < n; i++ {
			<-ready
		}
		close(gate)
		for i := 0; i < n; i++ {
			sum += <-out
		}
	}
	fmt.Println(sum)
}
