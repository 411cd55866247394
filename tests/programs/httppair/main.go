// Clients ask a server, which takes the given seconds to answer one of them.
// Prints what they got, in order of arrival, and the seconds that passed.
package main

import (
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"time"
)

func main() {
	delay, err := time.ParseDuration(os.Args[1] + "s")
	if err != nil {
		log.Fatal(err)
	}
	start := time.Now()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/0" {
			time.Sleep(delay)
		}
		_, _ = fmt.Fprintln(w, r.URL.Path, r.RemoteAddr, rand.Int())
	}))
	defer server.Close()
	var clients sync.WaitGroup
	for i := range 8 {
		clients.Go(func() {
			response, err := http.Get(fmt.Sprint(server.URL, "/", i))
			if err == nil {
				_, err = io.Copy(os.Stdout, response.Body)
			}
			if err != nil {
				log.Fatal(err)
			}
		})
	}
	clients.Wait()
	fmt.Println(time.Since(start).Seconds())
}
