// Whole processes against a loopback server.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { compare, reportRatio } from "../compare.mjs"

const pathTo = (path) => fileURLToPath(new URL(path, import.meta.url))
const taskwright = pathTo("../../../dist/cli/main.js")
const linkinator = pathTo("../../../node_modules/linkinator/build/src/cli.js")
const markdownLinkCheck = pathTo("../../../node_modules/markdown-link-check/markdown-link-check")
const bare = pathTo("../links/bare.mjs")

const cwd = mkdtempSync(join(tmpdir(), "taskwright-bench-"))
process.on("exit", () => rmSync(cwd, { recursive: true, force: true }))
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name)))

const node = async (...args) => {
  const start = performance.now()
  const [code] = await once(spawn(process.execPath, args, { cwd, env, stdio: "ignore" }), "exit")
  if (code !== 0) throw new Error(`node ${args.join(" ")} exited with ${code}`)
  return performance.now() - start
}

const webLinks = async (title, { count, delay, settings, target, rounds }) => {
  const asked = new Set()
  const server = createServer((request, response) => {
    asked.add(request.url)
    const reply = () => response.writeHead(200, { "content-type": "text/plain", "content-length": 2 }).end("ok")
    if (delay === 0) reply()
    else setTimeout(reply, delay)
  })
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 8192 }), "listening")
  const origin = `http://127.0.0.1:${server.address().port}`
  const links = Array.from({ length: count }, (_, index) => `- [Page ${index}](${origin}/${index})\n`)
  writeFileSync(join(cwd, "index.md"), links.join(""))
  const asksForAll =
    (...args) =>
    async () => {
      asked.clear()
      const millis = await node(...args)
      if (asked.size !== count) throw new Error(`${args[0]} asked for ${asked.size} of ${count} links`)
      return { millis }
    }

  // Each side gets the concurrency at which it was quickest in a trial.
  const atBest = async (name, argsFor) => {
    const trials = []
    for (const limit of settings) trials.push({ limit, ...(await asksForAll(...argsFor(limit))()) })
    const { limit } = trials.sort((a, b) => a.millis - b.millis)[0]
    if (settings.length > 1) console.log(`${title}: ${name} runs ${limit} at once`)
    return asksForAll(...argsFor(limit))
  }
  const limits = (limit) => ["--max-concurrency", limit, "--host-concurrency", limit]
  const theirs = (limit) => [linkinator, "index.md", "--concurrency", limit, "--verbosity", "error"]
  await compare(title, {
    ours: await atBest("taskwright", (limit) => [taskwright, "links", "index.md", ...limits(limit)]),
    peers: { linkinator: await atBest("linkinator", theirs) },
    bare: { "node:http": asksForAll(bare, "index.md", "100") },
    target,
    rounds
  })
  // It has no such setting, and makes two requests at a time.
  const { millis } = await asksForAll(markdownLinkCheck, "--quiet", "index.md")()
  console.log(`  markdown-link-check, one run: ${Math.round(millis).toLocaleString("en-US")} ms`)
  server.close()
}

const writeDocuments = (count) => {
  const folder = `docs-${count}`
  mkdirSync(join(cwd, folder))
  for (let index = 0; index < count; index++) {
    const sections = Array.from({ length: 10 }, (_, part) => {
      const other = (index * 7 + part * 13 + 1) % count
      return `## Part ${part}\n\nSome *words*, \`code\` and [a link](page-${other}.md#part-${9 - part}) in a sentence.\n`
    })
    writeFileSync(join(cwd, folder, `page-${index}.md`), sections.join("\n"))
  }
  return () => node(taskwright, "links", folder, "--offline")
}

const growth = async () => {
  const sizes = [1, 200, 2000]
  const runs = sizes.map(writeDocuments)
  const rounds = []
  for (let round = 0; round < 5; round++) rounds.push([await runs[0](), await runs[1](), await runs[2]()])
  console.log("Cross-linked documents, 10 links with anchors in each")
  sizes.forEach((size, position) => {
    const median = rounds.map((times) => times[position]).sort((a, b) => a - b)[2]
    console.log(`  ${size.toLocaleString("en-US")}: ${Math.round(median).toLocaleString("en-US")} ms`)
  })
  const ratios = rounds.map(([startUp, small, large]) => (large - startUp) / (small - startUp))
  reportRatio("time for 10 times the documents, less start-up", ratios, { atMost: 10 })
}

await webLinks("5,000 instant links", { count: 5000, delay: 0, settings: ["10", "30", "100"], target: 1, rounds: 3 })
await webLinks("52 links of 480 ms", { count: 52, delay: 480, settings: ["100"], rounds: 5 })
await growth()
