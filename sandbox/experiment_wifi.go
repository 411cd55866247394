package sandbox

import (
	"cmp"
	"math"
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

// A Channel is a shared 802.11a medium. A node or switch joins it by a [Link], whose Rate and Gain are its radio's.
type Channel struct {
	Name string
	// SNR is in decibels, between two stations that have no gain. Nil means 40, at which no rate has errors.
	SNR *float64
	// BER is a share of bits that are wrong whatever the SNR.
	BER float64
}

func (c *Channel) medium() topology.Medium {
	return topology.Medium{SNR: *cmp.Or(c.SNR, new(40.0)), BER: c.BER}
}

// channels takes a list of names, or a mapping of names to settings.
func (f *experimentForm) channels(entry yamltree.Entry) (channels []Channel) {
	if entry.Value.Kind != yamltree.Mapping {
		for _, name := range f.texts(entry, "a channel") {
			channels = append(channels, Channel{Name: name})
		}
	}
	for _, settings := range entry.Value.Entries {
		c := Channel{Name: settings.Key}
		settings.Key = "channel " + yamltree.Quote(c.Name)
		f.Read(settings, "{snr: 20dB}", yamltree.Fields{
			"count": writtenOut,
			"snr":   yamltree.IntoNew(f.Form, &c.SNR, units.Decibels),
			"ber":   yamltree.Into(f.Form, &c.BER, units.Share),
		})
		channels = append(channels, c)
	}
	return channels
}

func (c *validator) checkChannels() {
	for _, channel := range c.WiFi {
		place := yamltree.Path{"wifi", channel.Name}
		c.checkDecibels(place.To("snr"), channel.SNR)
		if valid := channel.BER >= 0 && channel.BER <= 0.5; !valid {
			c.fail(place.To("ber"), "ber is %g, and must be from 0 to 0.5", channel.BER)
		}
	}
}

func (c *validator) checkDecibels(place yamltree.Path, value *float64) {
	if value != nil && (math.IsNaN(*value) || math.Abs(*value) > 200) {
		c.fail(place, "%s is %gdB, and must be from -200dB to 200dB", place[len(place)-1], *value)
	}
}

// checkRadio refuses the values that only the other kind of link has.
func (c *validator) checkRadio(place yamltree.Path, ends [2]string, v LinkChange, policy QueuePolicy) {
	firstChannel := len(c.Nodes) + len(c.Switches)
	switch radios := countTrue(c.numberOf[ends[0]] >= firstChannel, c.numberOf[ends[1]] >= firstChannel); {
	case radios == 2:
		c.fail(place, "a link cannot join two Wi-Fi channels; put a switch between them")
	case radios == 0 && v.Gain != nil && *v.Gain != 0:
		c.fail(place.To("gain"), "only a link to a Wi-Fi channel has a gain")
	case radios == 0:
	case v.Rate != nil && *v.Rate != 0 && !slices.Contains(topology.Rates, *v.Rate):
		c.fail(place.To("rate"), "rate is %s, and on Wi-Fi must be 6, 9, 12, 18, 24, 36, 48 or 54Mbit", units.FormatRate(*v.Rate))
	case v.Delay != nil && *v.Delay != 0 || v.Jitter != nil && *v.Jitter != 0:
		c.fail(place.To("delay"), "a link to a Wi-Fi channel has no delay or jitter: the channel decides when a frame arrives")
	case policy != "" && policy != DropTail:
		c.fail(place.To("policy"), "a radio's queue is drop-tail")
	default:
		c.checkDecibels(place.To("gain"), v.Gain)
	}
}
