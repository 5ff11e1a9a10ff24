// What people write in place of `taskwright run`: the same rows in and the same lines out, with no journal.
import { parse } from "csv-parse"
import { once } from "node:events"
import { createReadStream, createWriteStream } from "node:fs"
import { pathToFileURL } from "node:url"
import { pMapIterable } from "p-map"

const [file, input, output] = process.argv.slice(2)
const { default: job } = await import(pathToFileURL(file))
const toLine = async (item, index) =>
  `${JSON.stringify({ index, item, status: "succeeded", attempts: 1, value: await job(item) })}\n`

const out = createWriteStream(output, { highWaterMark: 1 << 20 })
const rows = createReadStream(input).pipe(parse({ columns: true }))
for await (const line of pMapIterable(rows, toLine, { concurrency: 16 })) {
  if (!out.write(line)) await once(out, "drain")
}
out.end()
