// Does what server.jaspr does, and at /keep what keep.jaspr does.
const fs = require("fs");
const { WebSocketServer } = require("ws");
let kept;
const server = require("http").createServer(async (request, response) => {
  if (request.url === "/file") {
    response.writeHead(200, { "content-length": fs.statSync(process.argv[2]).size });
    return fs.createReadStream(process.argv[2]).pipe(response);
  }
  let total = 0;
  if (request.url === "/keep") kept = Buffer.allocUnsafe(Number(request.headers["content-length"]));
  for await (const part of request) {
    if (request.url === "/keep") part.copy(kept, total);
    total += part.length;
  }
  response.end(String(total));
});
new WebSocketServer({ server }).on("connection", (socket) => {
  socket.on("message", (message, binary) => socket.send(message, { binary }));
  socket.on("error", () => {});
});
server.listen({ port: 0, host: "127.0.0.1", backlog: 16384 }, () => console.log("listening on port " + server.address().port));
