package units

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
)

// Bool reads true, yes or on, or their opposites, in any case.
func Bool(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "y", "on", "1":
		return true, nil
	case "false", "no", "n", "off", "0":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

var withoutSeparators = strings.NewReplacer("-", "", "_", "", " ", "")

// Word is like [OneOf], but also overlooks hyphens and underscores, and suggests the nearest choice.
func Word[T ~string](choices ...T) func(string) (T, error) {
	return func(text string) (T, error) {
		var names []string
		for _, choice := range choices {
			if strings.EqualFold(withoutSeparators.Replace(text), withoutSeparators.Replace(string(choice))) {
				return choice, nil
			}
			names = append(names, string(choice))
		}
		return "", errors.New("is unknown" + suggest.Hint(text, names))
	}
}

// LastSignal is the highest signal number on Linux.
const LastSignal = 64

// ErrMistypedSignal is in the error of [Signal] if the text is close to a signal's name.
var ErrMistypedSignal = errors.New("is no signal")

// Signal reads a signal's number, or its name with or without SIG.
func Signal(text string) (syscall.Signal, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	if n, err := strconv.Atoi(text); err == nil && n >= 1 && n <= LastSignal {
		return syscall.Signal(n), nil
	}
	name := strings.TrimPrefix(text, "SIG")
	if signal := unix.SignalNum("SIG" + name); signal != 0 {
		return signal, nil
	}
	var names []string
	for signal := syscall.Signal(1); unix.SignalName(signal) != ""; signal++ {
		names = append(names, strings.TrimPrefix(unix.SignalName(signal), "SIG"))
	}
	if nearest := suggest.Nearest(name, names); nearest != "" {
		return 0, fmt.Errorf("%w; did you mean %q?", ErrMistypedSignal, strings.TrimSuffix(text, name)+nearest)
	}
	return 0, fmt.Errorf("must be a signal such as TERM or SIGHUP, or its number from 1 to %d", LastSignal)
}

// Address reads an IP address and the length of its prefix, which is 24 or 64 unless given.
func Address(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	host, _, hasLength := strings.Cut(text, "/")
	address, err := netip.ParseAddr(host)
	switch {
	case err != nil:
		return netip.Prefix{}, errors.New("must be an IP address such as 10.0.0.1, 10.0.0.1/16 or fd00::1/64")
	case address.Zone() != "":
		return netip.Prefix{}, errors.New("must not have a zone; leave out the % and what follows")
	case !hasLength && address.Is4():
		return netip.PrefixFrom(address, 24), nil
	case !hasLength:
		return netip.PrefixFrom(address, 64), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("must have a prefix length from 0 to %d after the /", address.BitLen())
	}
	return prefix, nil
}
