package report

import (
	"encoding/xml"
	"io"
)

// A Case is one test case of a JUnit report. It has failed if Failure is set.
type Case struct {
	Name    string   `xml:"name,attr"`
	Class   string   `xml:"classname,attr"`
	Seconds float64  `xml:"time,attr"`
	Failure *Failure `xml:"failure"`
}

// A Failure says why a case failed.
type Failure struct {
	Message string `xml:"message,attr"`
	Details string `xml:",chardata"`
}

// WriteJUnit writes the cases as one suite, in the XML that CI systems read.
func WriteJUnit(w io.Writer, name string, cases []Case) error {
	var document struct {
		XMLName xml.Name `xml:"testsuites"`
		Suite   struct {
			Name     string  `xml:"name,attr"`
			Tests    int     `xml:"tests,attr"`
			Failures int     `xml:"failures,attr"`
			Seconds  float64 `xml:"time,attr"`
			Cases    []Case  `xml:"testcase"`
		} `xml:"testsuite"`
	}
	suite := &document.Suite
	suite.Name, suite.Tests, suite.Cases = name, len(cases), cases
	for _, c := range cases {
		if suite.Seconds += c.Seconds; c.Failure != nil {
			suite.Failures++
		}
	}
	text, err := xml.MarshalIndent(document, "", "  ")
	if err == nil {
		_, err = io.WriteString(w, xml.Header+string(text)+"\n")
	}
	return err
}
