import { parse } from "csv-parse"
import { Chunk, Effect, Schema, Stream } from "effect"
import assert from "node:assert/strict"
import { once } from "node:events"
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { createGunzip, gzipSync } from "node:zlib"
import { Input } from "taskwright/batch"
import { compare } from "../compare.mjs"

const count = 200_000
const items = Array.from({ length: count }, (_, id) => ({ id, url: `https://example.com/pages/${id}`, size: id % 997 }))
const schema = Schema.Struct({ id: Schema.Number, url: Schema.String, size: Schema.Number })
const folder = mkdtempSync(join(tmpdir(), "taskwright-bench-"))

const counting = (makeEmitter, event, each) => async (path) => {
  let seen = 0
  await once(
    makeEmitter(path).on(event, (record) => (each?.(record), seen++)),
    "close"
  )
  assert.equal(seen, count)
}
const lineReader = (path) => createInterface({ input: createReadStream(path) })

const csv = (quote) =>
  `id,url,size\n${items.map(({ id, url, size }) => `${id},${quote}${url}${quote},${size}\n`).join("")}`
const csvParse = (open) => ["csv-parse", counting((path) => open(path).pipe(parse({ columns: true })), "data")]

const cases = [
  // Text with no quotes is only split, so both kinds are measured.
  { name: "items.csv", text: csv(""), peer: csvParse(createReadStream) },
  { name: "quoted.csv", text: csv('"'), peer: csvParse(createReadStream) },
  {
    name: "items.csv.gz",
    text: gzipSync(csv("")),
    peer: csvParse((path) => createReadStream(path).pipe(createGunzip()))
  },
  {
    name: "items.jsonl",
    text: items.map((item) => `${JSON.stringify(item)}\n`).join(""),
    peer: ["readline and JSON.parse", counting(lineReader, "line", JSON.parse)]
  },
  { name: "items.json", text: JSON.stringify(items) },
  {
    name: "items.txt",
    text: items.map(({ url }) => `${url}\n`).join(""),
    peer: ["readline", counting(lineReader, "line")]
  }
]

try {
  for (const { name, text, peer } of cases) {
    const path = join(folder, name)
    writeFileSync(path, text)
    const rows = Input.rows(Input.file(path), name.endsWith(".txt") ? Schema.String : schema)
    const counted = Stream.runFold(Stream.chunks(rows), 0, (sum, chunk) => sum + Chunk.size(chunk))
    await compare(`Reading ${name}, ${count} rows shaped for a schema`, {
      ours: async () => assert.equal(await Effect.runPromise(counted), count),
      peers: {},
      bare: peer ? { [peer[0]]: () => peer[1](path) } : {},
      items: count,
      rounds: 3
    })
  }
} finally {
  rmSync(folder, { recursive: true })
}
