// Starts the server, sends it SIGTERM in the middle of a request, and shows that the request still gets its answer.
import assert from "node:assert/strict"
import { spawn } from "node:child_process"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"

const server = spawn(process.execPath, [fileURLToPath(new URL("server.mjs", import.meta.url))], {
  stdio: ["ignore", "pipe", "inherit"]
})
const lines = []
let answer
for await (const line of createInterface(server.stdout)) {
  console.log(line)
  lines.push(line)
  if (line.startsWith("listening"))
    answer = fetch(`${line.split(" ").at(-1)}/tea,coffee`).then((response) => response.json())
  if (line.startsWith("quoting")) server.kill("SIGTERM")
}
console.log(await answer)
assert.equal((await answer).length, 2)
assert.deepEqual(lines.slice(-2), ["audited /tea,coffee", "stopped, with 0 cancelled"])
