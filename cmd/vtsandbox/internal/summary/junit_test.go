package summary

import (
	"encoding/xml"
	"regexp"
	"strings"
	"testing"
)

func TestJUnitHasWhatTheSchemasRequire(t *testing.T) {
	var out strings.Builder
	if err := WriteJUnit(&out, "suite", []Case{
		{Name: "short", Class: "c", Seconds: 1e-7},
		{Name: "long", Class: "c", Seconds: 21_000_000.12345, Failure: &Failure{Message: "a <b>", Details: "\x1b[31m\x00\xff]]>"}},
	}); err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal([]byte(out.String()), new(struct{})); err != nil {
		t.Error(err)
	}
	want := regexp.MustCompile(`<testsuites>
  <testsuite name="suite" tests="2" failures="1" errors="0" time="21000000.123" timestamp="[-\d]{10}T[:\d]{8}" hostname="[^"]+" id="0" package="vtsandbox">
    <properties></properties>
    <testcase name="short" classname="c" time="0.000"></testcase>
    <testcase name="long" classname="c" time="21000000.123">
      <failure message="a &lt;b&gt;" type="failure">.+</failure>
    </testcase>
    <system-out></system-out>
    <system-err></system-err>
  </testsuite>
</testsuites>`)
	if !want.MatchString(out.String()) {
		t.Error(out.String())
	}
}
