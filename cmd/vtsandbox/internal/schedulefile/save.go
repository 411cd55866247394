package schedulefile

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

const (
	extension, inputExtension = ".schedule", ".stdin"
	// MaxInput is the size of the largest standard input that is kept.
	MaxInput = 64 << 20
)

var notForAName = regexp.MustCompile(`[^\w.]+`)

// Save writes the file into a folder, and returns its path. The name comes from the content, so the same failure keeps its file,
// and no file is ever replaced. The standard input may hold secrets, so it goes into a file beside that, open to its owner only.
func (f *File) Save(folder string, input io.Reader) (string, error) {
	data, err := f.encode()
	if err != nil {
		return "", err
	}
	subject, sum := notForAName.ReplaceAllString(filepath.Base(f.Words()[0]), "_"), sha256.Sum256(data)
	stem := filepath.Join(folder, fmt.Sprintf("%.40s-%x", subject, sum[:4]))
	path := stem + extension
	for number := 2; ; number++ {
		if err = create(path, 0o666, bytes.NewReader(data)); !errors.Is(err, fs.ErrExist) {
			break
		} else if hashOfFile(path) == fmt.Sprintf("%x", sum) {
			err = nil
			break
		}
		path = fmt.Sprint(stem, "-", number, extension)
	}
	if err != nil {
		return "", err
	}
	if f.Input != nil && f.Input.Size <= MaxInput && f.KeptInput(path) == "" {
		err = create(InputPath(path), 0o600, input)
	}
	return path, err
}

func create(path string, mode fs.FileMode, content io.Reader) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// InputPath returns where the standard input of the schedule file at path is kept.
func InputPath(path string) string { return strings.TrimSuffix(path, extension) + inputExtension }

// KeptInput returns that path if the input is there unchanged, and else "".
func (f *File) KeptInput(path string) string {
	if kept := InputPath(path); f.Input != nil && f.Input.SHA256 != "" && hashOfFile(kept) == f.Input.SHA256 {
		return kept
	}
	return ""
}
