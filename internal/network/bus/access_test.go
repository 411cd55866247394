package bus

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"golang.org/x/text/encoding/unicode"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func saved(t *testing.T, content string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func letsIn(access Access) error {
	conn, err := access.Connect()
	if err == nil {
		conn.Close()
	}
	return err
}

// operated returns the options of a server that trusts an operator, and the .creds file of a user there.
func operated(t *testing.T) (options server.Options, credentials string) {
	operator, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	accounts, name := &server.MemAccResolver{}, must(account.PublicKey())
	if err := accounts.Store(name, must(jwt.NewAccountClaims(name).Encode(operator))); err != nil {
		t.Fatal(err)
	}
	token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account))
	return server.Options{TrustedKeys: []string{must(operator.PublicKey())}, AccountResolver: accounts}, string(must(jwt.FormatUserConfig(token, must(user.Seed()))))
}

func TestEachKindOfSecretLetsInHoweverItIsSaved(t *testing.T) {
	t.Parallel()
	key := must(nkeys.CreateUser())
	trusting, credentials := operated(t)
	for secret, options := range map[string]server.Options{
		"token\n":                       {Authorization: "token"},
		"me:a:word\n":                   {Username: "me", Password: "a:word"},
		string(must(key.Seed())) + "\n": {Nkeys: []*server.NkeyUser{{Nkey: must(key.PublicKey())}}},
		credentials:                     trusting,
	} {
		url, windows := serve(t, options).ClientURL(), strings.ReplaceAll(secret, "\n", "\r\n")
		wide := must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows))
		for text, wanted := range map[string]bool{secret: true, "\ufeff" + windows: true, wide: true, "wrong": false} {
			if err := letsIn(Access{URL: url, Secret: saved(t, text)}); (err == nil) != wanted {
				t.Errorf("with %q: %v", text, err)
			}
		}
		if err := (Access{URL: url}).CheckAuthRequired(); err != nil {
			t.Errorf("with %q: %v", secret, err)
		}
	}
}

func TestRenewedCredentialsServeTheNextConnection(t *testing.T) {
	t.Parallel()
	_, stale := operated(t)
	trusting, renewed := operated(t)
	path := saved(t, stale)
	identity := must(readSecret(path))
	if err := os.WriteFile(path, []byte(renewed), 0o600); err != nil {
		t.Fatal(err)
	}
	conn, err := nats.Connect(serve(t, trusting).ClientURL(), identity)
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
}

// selfSigned returns the paths of a certificate for loopback and of its key.
func selfSigned(t *testing.T) (cert, key string) {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	encoded := func(kind string, der []byte) string {
		return saved(t, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	return encoded("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, public, private))), encoded("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private)))
}

func TestACertificateLetsInOnlyIfTheServerTrustsIt(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	config := &tls.Config{Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(cert, key))}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	config.ClientCAs.AppendCertsFromPEM(must(os.ReadFile(cert)))
	access := Access{URL: serve(t, server.Options{TLSConfig: config, TLSVerify: true, TLSTimeout: 30}).ClientURL(), CA: cert, Cert: cert, Key: key}
	if err, guarded := letsIn(access), access.CheckAuthRequired(); err != nil || guarded != nil {
		t.Errorf("with the trusted one: %v, %v", err, guarded)
	}
	access.Cert, access.Key = selfSigned(t)
	if letsIn(access) == nil {
		t.Error("a stranger was let in")
	}
}

func TestAServerThatLetsAnyoneInIsFoundOut(t *testing.T) {
	t.Parallel()
	for _, options := range []server.Options{{}, {Users: []*server.User{{Username: "me", Password: "word"}}, NoAuthUser: "me"}} {
		if (Access{URL: "me:word@" + serve(t, options).Addr().String()}).CheckAuthRequired() == nil {
			t.Errorf("one with the users %v passes", options.Users)
		}
	}
}
