import { stringify } from "csv-stringify/sync"
import { Chunk, Effect, FastCheck as fc, Schema, Stream } from "effect"
import { execFileSync } from "node:child_process"
import { createWriteStream } from "node:fs"
import { join } from "node:path"
import { PassThrough } from "node:stream"
import { Input } from "taskwright/batch"
import { describe, expect, it } from "vitest"
import { scratch } from "../../support/process.js"
import { drain, read } from "./support.js"

const schema = Schema.Struct({ a: Schema.String, b: Schema.String })

describe("what a writer wrote is read back, wherever the bytes are cut", () => {
  const text = fc.string({ unit: fc.constantFrom(...'a1é😀 ,;\t"\\\r\n{}[]'), maxLength: 8 })
  const size = fc.integer({ min: 1, max: 40 })
  const settings = { seed: 1, numRuns: 200 }

  it("in a table", () => {
    const records = fc.array(fc.record({ a: text.map((one) => `${one}x`), b: text }, { noNullPrototype: true }), {
      maxLength: 40
    })
    const property = async (items, delimiter, end, size) => {
      const options = { header: true, columns: ["a", "b"], delimiter, record_delimiter: end, quoted_match: /[\r\n]/ }
      expect((await read("a.csv", stringify(items, options), { schema, size })).values).toEqual(items)
    }
    const dialect = [fc.constantFrom(",", ";", "\t"), fc.constantFrom("\n", "\r\n", "\r")]
    return fc.assert(fc.asyncProperty(records, ...dialect, size, property), settings)
  })

  it("in a JSON array", () => {
    const value = fc.oneof(text, fc.integer(), fc.constant(null), fc.array(text), fc.dictionary(text, fc.array(text)))
    const property = async (items, indent, size) => {
      expect((await read("a.json", JSON.stringify(items, null, indent), { size })).values).toEqual(items)
    }
    return fc.assert(fc.asyncProperty(fc.array(value), fc.constantFrom(0, 2), size, property), settings)
  })

  it("and any other text gives rows or an InputError", () => {
    const noise = fc.string({ unit: fc.constantFrom(...'ab1 ,,;\t""\\\r\n\n{}[]:\0'), maxLength: 60 })
    const property = async (name, content, maybeSchema, size) => {
      const { error } = await read(name, content, { schema: maybeSchema, size })
      expect(error?._tag ?? "InputError").toBe("InputError")
    }
    const names = fc.constantFrom("a.csv", "a.json", "a.jsonl", "stdin")
    return fc.assert(fc.asyncProperty(names, noise, fc.constantFrom(schema, undefined), size, property), {
      seed: 1,
      numRuns: 500
    })
  })
})

it.each([
  ["lines", "one\n", undefined],
  ["JSON Lines", '{"a":"1"}\n', undefined],
  ["a JSON array", '[\n{"a":"1"},', undefined],
  ["a table", "a,b\n1,2\n", schema]
])("the first item of %s comes while its pipe is still open, and leaving closes the pipe", async (_, text, schema) => {
  const pipe = new PassThrough()
  pipe.write(text)
  const first = await Effect.runPromise(Stream.runCollect(Stream.take(Input.rows(Input.bytes(pipe), schema), 1)))
  expect(Chunk.size(first)).toBe(1)
  expect(pipe.destroyed).toBe(true)
})

it("reads a named pipe whose writer comes later", async () => {
  const path = join(scratch(), "pipe")
  execFileSync("mkfifo", [path])
  const reading = drain(() => Input.file(path))
  createWriteStream(path).end("a\nb\n")
  expect((await reading).values).toEqual(["a", "b"])
})
