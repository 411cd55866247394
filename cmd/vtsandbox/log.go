package main

import (
	"io"
	"os"

	"github.com/sirupsen/logrus"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// log writes vtsandbox's own messages to standard error. VTSANDBOX_DEBUG adds libcontainer's.
var log = newLogger()

func newLogger() *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		MessageKey: "message", LevelKey: "level", ConsoleSeparator: " ",
		EncodeLevel: func(level zapcore.Level, out zapcore.PrimitiveArrayEncoder) {
			out.AppendString("vtsandbox:")
			if level == zap.WarnLevel {
				out.AppendString("warning:")
			}
		},
	})
	logrus.SetOutput(io.Discard)
	if os.Getenv("VTSANDBOX_DEBUG") != "" {
		logrus.SetOutput(os.Stderr)
		logrus.SetLevel(logrus.DebugLevel)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(os.Stderr), zap.InfoLevel))
}
