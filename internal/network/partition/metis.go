package partition

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

const metisProgram = "gpmetis"

// Available returns the method if it can run on this machine. Otherwise it returns a fallback, and a notice for the user.
func (m Method) Available() (usable Method, notice string) {
	if _, err := exec.LookPath(metisProgram); m == METIS && err != nil {
		return KCluster, "METIS's " + metisProgram + " is not installed, so the network is cut by k-cluster, which gives the same result more slowly; install the package metis"
	}
	return m, ""
}

// metisText is the graph in METIS's format. Its weights are whole numbers whose sums must fit 31 bits.
func (g *graph) metisText() []byte {
	const total = 1e8
	ends, edgeSum := 0, 0.0
	for _, edges := range g.edges {
		for _, e := range edges {
			ends, edgeSum = ends+1, edgeSum+e.weight
		}
	}
	text, vertexSum := fmt.Appendln(nil, len(g.weights), ends/2, "011"), sum(g.weights)
	for vertex, edges := range g.edges {
		text = strconv.AppendInt(text, 1+int64(g.weights[vertex]/vertexSum*total), 10)
		for _, e := range edges {
			text = fmt.Appendf(text, " %d %d", e.to+1, 1+int64(e.weight/edgeSum*total))
		}
		text = append(text, '\n')
	}
	return text
}

// metis tries both of METIS's schemes, since k-way often leaves parts of a small graph empty, and bisection cuts more of a large one.
func (g *graph) metis(ctx context.Context, count int, slack float64) (best []int, err error) {
	folder, err := os.MkdirTemp("", "vtsandbox-metis-")
	if err != nil {
		return nil, fmt.Errorf("run METIS: %w", err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "graph")
	if err := os.WriteFile(path, g.metisText(), 0o600); err != nil {
		return nil, fmt.Errorf("run METIS: %w", err)
	}
	excess := func(parts []int) float64 { return max(g.imbalance(parts, count), 1+slack) }
	for _, scheme := range []string{"kway", "rb"} {
		output, err := exec.CommandContext(ctx, metisProgram, "-seed=1", "-ncuts=3", "-ptype="+scheme, fmt.Sprint("-ufactor=", int(1000*slack)), path, strconv.Itoa(count)).CombinedOutput()
		var parts []int
		if err == nil {
			parts, err = readParts(fmt.Sprint(path, ".part.", count), len(g.weights), count)
		}
		if err != nil {
			lines := bytes.Split(bytes.TrimSpace(output), []byte("\n"))
			return nil, fmt.Errorf("METIS's %s failed: %w: %q; use --partitioner k-cluster", metisProgram, err, lines[len(lines)-1])
		}
		if best == nil || excess(parts) < excess(best) || excess(parts) == excess(best) && g.cutWeight(parts) < g.cutWeight(best) {
			best = parts
		}
	}
	return best, nil
}

func readParts(path string, vertices, count int) (parts []int, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for word := range strings.FieldsSeq(string(text)) {
		part, err := strconv.Atoi(word)
		if err != nil || part < 0 || part >= count {
			return nil, fmt.Errorf("its answer has the part %q", word)
		}
		parts = append(parts, part)
	}
	if len(parts) != vertices {
		return nil, fmt.Errorf("its answer has %d vertices of %d", len(parts), vertices)
	}
	return parts, nil
}
