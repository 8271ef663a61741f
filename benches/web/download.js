// Prints the size of what is at a URL, and then waits for a line.
require("http").get(process.argv[2], async (response) => {
  let total = 0;
  for await (const part of response) total += part.length;
  console.log(total);
  process.stdin.resume();
});
