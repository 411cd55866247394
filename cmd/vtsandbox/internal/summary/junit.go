package summary

import (
	"cmp"
	"encoding/xml"
	"io"
	"os"
	"strconv"
	"time"
)

// A Case is one test case of a JUnit report. It has failed if Failure is set.
type Case struct {
	Name, Class string
	Seconds     float64
	Failure     *Failure
	// Skipped, if set, says why the case tells nothing.
	Skipped string
}

// A Failure says why a case failed.
type Failure struct {
	Message string `xml:"message,attr"`
	Details string `xml:",chardata"`
}

// WriteJUnit writes the cases as one suite, in the XML that CI systems read.
// It has all that the schemas of Ant and of Jenkins's xUnit plugin require.
func WriteJUnit(w io.Writer, name string, cases []Case) error {
	suite := junitSuite{Name: name, Package: "vtsandbox", Tests: len(cases)}
	var total float64
	for _, c := range cases {
		test := junitCase{Name: c.Name, Class: c.Class, Seconds: junitSeconds(c.Seconds)}
		total += c.Seconds
		if c.Failure != nil {
			test.Failure = &junitFailure{*c.Failure, "failure"}
			suite.Failures++
		}
		if c.Skipped != "" {
			test.Skipped = &junitSkipped{c.Skipped}
			suite.Skipped++
		}
		suite.Cases = append(suite.Cases, test)
	}
	host, _ := os.Hostname()
	suite.Host, suite.Seconds = cmp.Or(host, "localhost"), junitSeconds(total)
	suite.Timestamp = time.Now().UTC().Format("2006-01-02T15:04:05") // Ant's schema refuses a zone
	text, err := xml.MarshalIndent(junitDocument{Suite: suite}, "", "  ")
	if err == nil {
		_, err = io.WriteString(w, xml.Header+string(text)+"\n")
	}
	return err
}

// junitSeconds has no exponent and three decimals, beyond which some readers refuse the file.
func junitSeconds(seconds float64) string { return strconv.FormatFloat(seconds, 'f', 3, 64) }

type junitDocument struct {
	XMLName xml.Name   `xml:"testsuites"`
	Suite   junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name       string      `xml:"name,attr"`
	Tests      int         `xml:"tests,attr"`
	Failures   int         `xml:"failures,attr"`
	Skipped    int         `xml:"skipped,attr,omitempty"`
	Errors     int         `xml:"errors,attr"`
	Seconds    string      `xml:"time,attr"`
	Timestamp  string      `xml:"timestamp,attr"`
	Host       string      `xml:"hostname,attr"`
	ID         int         `xml:"id,attr"`
	Package    string      `xml:"package,attr"`
	Properties struct{}    `xml:"properties"`
	Cases      []junitCase `xml:"testcase"`
	Stdout     struct{}    `xml:"system-out"`
	Stderr     struct{}    `xml:"system-err"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Seconds string        `xml:"time,attr"`
	Failure *junitFailure `xml:"failure"`
	Skipped *junitSkipped `xml:"skipped"`
}

type junitSkipped struct {
	Message string `xml:"message,attr"`
}

type junitFailure struct {
	Failure
	Type string `xml:"type,attr"`
}
