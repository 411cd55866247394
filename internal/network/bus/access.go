// Package bus carries a cluster's messages over NATS.
package bus

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Access is how to reach a NATS server. All but URL are paths of files, and may be "".
type Access struct {
	// URL may be several, with commas between.
	URL string
	// Secret holds USER:PASSWORD, a token, an NKey's seed or a user's credentials.
	Secret string
	// CA has the certificates to trust in place of the system's. Cert and Key are the client's own.
	CA, Cert, Key string
}

// A Conn is a connection that keeps trying to come back when it is lost.
type Conn struct {
	*nats.Conn
	// Server is its URL without secrets.
	Server string
}

// Connect refuses to do without credentials, or without TLS beyond this machine.
func (a Access) Connect() (*Conn, error) {
	servers, err := a.servers()
	if err != nil {
		return nil, err
	}
	identity, err := a.identity(servers)
	if err != nil {
		return nil, err
	}
	sockets := &dialer{}
	conn, err := nats.Connect(a.URL, append(a.transport(servers, sockets), identity...)...)
	if errors.Is(err, nats.ErrSecureConnWanted) {
		return nil, fmt.Errorf("the NATS server at %s does not offer TLS, which is needed beyond loopback", shown(servers))
	} else if err != nil {
		return nil, fmt.Errorf("connect to the NATS server at %s: %w", shown(servers), err)
	}
	if conn.MaxPayload() < 2*headerRoom || !conn.HeadersSupported() {
		conn.Close()
		return nil, fmt.Errorf("the NATS server at %s must be 2.2 or later, with a max_payload of %d or more", shown(servers), 2*headerRoom)
	}
	go sockets.watch(conn)
	return &Conn{conn, shown(servers)}, nil
}

// CheckAuthRequired fails if the server lets in a client that has no credentials.
func (a Access) CheckAuthRequired() error {
	servers, err := a.servers()
	if err != nil {
		return err
	}
	for _, server := range servers {
		if conn, err := nats.Connect(shown([]*url.URL{server}), a.transport(servers, &dialer{})...); err == nil {
			conn.Close()
			return fmt.Errorf("the NATS server at %s lets in clients without credentials, and any of them could run commands here; add an authorization block to its configuration", server.Host)
		}
	}
	return nil
}

func (a Access) servers() (servers []*url.URL, err error) {
	for text := range strings.SplitSeq(a.URL, ",") {
		text = strings.TrimSpace(text)
		if !strings.Contains(text, "://") {
			text = "nats://" + text
		}
		server, err := url.Parse(text)
		if err != nil || server.Hostname() == "" || server.Scheme != "nats" && server.Scheme != "tls" {
			return nil, errors.New("a NATS server's URL must be like tls://HOST:4222 or nats://localhost:4222") // the text may hold a password
		}
		servers = append(servers, server)
	}
	return servers, nil
}

func shown(servers []*url.URL) string {
	var texts []string
	for _, server := range servers {
		texts = append(texts, server.Scheme+"://"+server.Host)
	}
	return strings.Join(texts, ",")
}

func (a Access) transport(servers []*url.URL, sockets *dialer) []nats.Option {
	options := []nats.Option{
		nats.Name("vtsandbox"), nats.CustomInboxPrefix(prefix + "inbox"), nats.Timeout(connectTimeout), nats.MaxReconnects(-1), nats.ReconnectWait(tick), nats.ReconnectJitter(tick, tick),
		nats.ReconnectBufSize(-1), nats.SetCustomDialer(sockets), nats.SkipHostLookup(),
		// The pings give the dialer traffic to watch. These two limits only matter for a server that sends and no longer reads.
		nats.PingInterval(time.Second), nats.MaxPingsOutstanding(60), nats.FlusherTimeout(time.Minute),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // a link that fails gives the connection's last error
	}
	secure := a.CA != "" || a.Cert != ""
	for _, server := range servers {
		secure = secure || server.Scheme == "tls" || server.Hostname() != "localhost" && !net.ParseIP(server.Hostname()).IsLoopback()
	}
	if !secure {
		return append(options, nats.IgnoreDiscoveredServers()) // they may be on other machines
	}
	options = append(options, nats.Secure(&tls.Config{MinVersion: tls.VersionTLS12}))
	if a.CA != "" {
		options = append(options, nats.RootCAs(a.CA))
	}
	return options
}

func (a Access) identity(servers []*url.URL) (options []nats.Option, err error) {
	if a.Cert != "" || a.Key != "" {
		if a.Cert == "" || a.Key == "" {
			return nil, errors.New("a certificate for NATS needs both --nats-cert and --nats-key")
		}
		options = append(options, nats.ClientCert(a.Cert, a.Key))
	}
	if a.Secret != "" {
		secret, err := readSecret(a.Secret)
		if err != nil {
			return nil, fmt.Errorf("read the secret for NATS: %w", err)
		}
		options = append(options, secret)
	}
	if len(options) == 0 && servers[0].User == nil {
		return nil, errors.New("workers run commands, so NATS needs credentials; name a file that holds them with --nats-secret")
	}
	return options, nil
}

func readText(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return strings.TrimSpace(string(data)), nil
}

// credentialsIn reads the file at each connection, since a worker may outlast its token.
func credentialsIn(path string) nats.Option {
	return nats.UserJWT(func() (string, error) {
		text, err := readText(path)
		if err != nil {
			return "", err
		}
		return nkeys.ParseDecoratedJWT([]byte(text))
	}, func(nonce []byte) ([]byte, error) {
		text, err := readText(path)
		if err != nil {
			return nil, err
		}
		key, err := nkeys.ParseDecoratedUserNKey([]byte(text))
		if err != nil {
			return nil, err
		}
		return key.Sign(nonce)
	})
}

func readSecret(path string) (nats.Option, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	if strings.Contains(text, "BEGIN NATS USER JWT") {
		return credentialsIn(path), nil
	} else if key, err := nkeys.ParseDecoratedUserNKey([]byte(text)); err == nil {
		public, err := key.PublicKey()
		return nats.Nkey(public, key.Sign), err
	} else if text == "" || strings.ContainsAny(text, "\r\n\x00") {
		return nil, fmt.Errorf("%s must hold USER:PASSWORD or a token in one line, an NKey's seed, or a user's credentials", path)
	} else if user, password, found := strings.Cut(text, ":"); found {
		return nats.UserInfo(user, password), nil
	}
	return nats.Token(text), nil
}
