package bus

import (
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// Embed starts a NATS server on loopback. Only the Access that it returns has the credentials for it.
func Embed() (access Access, stop func(), err error) {
	secret := rand.Text()
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, Authorization: secret, NoLog: true, NoSigs: true, AuthTimeout: 30})
	if err != nil {
		return access, nil, fmt.Errorf("start a NATS server: %w", err)
	}
	s.Start()
	if !s.ReadyForConnections(10 * time.Second) {
		s.Shutdown()
		return access, nil, errors.New("start a NATS server: it cannot listen on 127.0.0.1; is the loopback interface up?")
	}
	return Access{URL: fmt.Sprintf("nats://%s@%s", secret, s.Addr())}, s.Shutdown, nil
}
