// Parses a JSON body, and sends it back within an object.
const server = require("http").createServer((request, response) => {
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => {
    const body = JSON.stringify({ echo: JSON.parse(Buffer.concat(chunks)) });
    response.writeHead(200, { "content-type": "application/json", "content-length": Buffer.byteLength(body) });
    response.end(body);
  });
});
server.keepAliveTimeout = 620_000;
server.listen({ port: 0, host: "127.0.0.1", backlog: 16384 }, () => console.log("listening on port " + server.address().port));
