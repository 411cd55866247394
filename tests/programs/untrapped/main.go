// Command untrapped is untrapped.c for Go's way of making calls.
package main

import (
	"bufio"
	"fmt"
	"log"
	"os"
	"strconv"
)

func check[T any](_ T, err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	rounds, _ := strconv.Atoi(os.Args[1])
	lines := bufio.NewReader(os.Stdin)
	kind := func(name string, body func()) {
		for range rounds {
			body()
		}
		fmt.Println(name)
		check(lines.ReadString('\n'))
	}
	kind("start", func() {})
	kind("reading a file", func() { check(os.ReadFile("input")) })
	kind("writing a file", func() {
		file, err := os.OpenFile("file", os.O_WRONLY|os.O_CREATE, 0o644)
		check(file, err)
		check(file.WriteString("text"))
		check(file, file.Close())
	})
	kind("listing", func() { check(os.ReadDir(".")) })
}
