// Timers, the thread pool and a socket race; prints the order of their ends, and the seconds that passed.
const crypto = require("crypto");
const fs = require("fs");
const net = require("net");

const start = performance.now();
for (let i = 0; i < 4; i++) {
  setTimeout(() => console.log("timer", i), Math.random() * 5);
  fs.readFile(__filename, () => console.log("file", i));
  crypto.randomBytes(4, (_, bytes) => console.log("random", bytes.toString("hex")));
}
const server = net.createServer((socket) => setTimeout(() => socket.end("bye"), process.argv[2] * 1000));
server.listen(0, "127.0.0.1", () => {
  net.connect(server.address().port, "127.0.0.1").on("data", () => server.close());
});
process.on("exit", () => console.log((performance.now() - start) / 1000));
