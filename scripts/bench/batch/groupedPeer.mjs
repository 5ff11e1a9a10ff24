// What people write in place of `Job.grouped`: rows cut into groups by hand, and the same lines out, with no journal.
import { parse } from "csv-parse/sync"
import { readFileSync, writeFileSync } from "node:fs"
import pMap from "p-map"
import { embed, size } from "./embed.mjs"

const [input, output, concurrency] = process.argv.slice(2)
const rows = parse(readFileSync(input), { columns: true })
const groups = Array.from({ length: rows.length / size }, (_, at) => rows.slice(at * size, (at + 1) * size))
const values = (await pMap(groups, embed, { concurrency: Number(concurrency) })).flat()
const toLine = (item, index) =>
  `${JSON.stringify({ index, item, status: "succeeded", attempts: 1, value: values[index] })}\n`
writeFileSync(output, rows.map(toLine).join(""))
