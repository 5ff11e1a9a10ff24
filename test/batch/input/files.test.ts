import { Effect, Schema, Stream } from "effect"
import { parquetWriteBuffer } from "hyparquet-writer"
import { appendFileSync, renameSync, symlinkSync, truncateSync, utimesSync, writeFileSync } from "node:fs"
import { join, relative } from "node:path"
import { gzipSync } from "node:zlib"
import { Input } from "taskwright/batch"
import { describe, expect, it } from "vitest"
import { scratch } from "../../support/process.js"
import { drain, read, workbook } from "./support.js"

describe("a file that changes while it is read", () => {
  const names = Array.from({ length: 3000 }, (_, n) => `item ${n}`.padEnd(120, "."))
  const lines = `${names.join("\n")}\n`

  const readWhile = async (name, content, change, options = {}) => {
    const path = join(scratch({ [name]: content }), name)
    utimesSync(path, 1, 1)
    const values = []
    const error = await Stream.runForEach(Input.rows(Input.file(path, options), Schema.String), ({ value }) =>
      Effect.sync(() => values.push(value) === 1 && change(path))
    ).pipe(Effect.match({ onSuccess: () => undefined, onFailure: ({ message }) => message }), Effect.runPromise)
    return { values, error }
  }

  const expectStop = ({ values, error }) => {
    expect(error).toContain("changed while it was being read")
    expect(values).toEqual(names.slice(0, values.length))
  }

  it.each([
    ["a line is put first", (path) => writeFileSync(path, `new\n${lines}`)],
    ["a line is moved to the end", (path) => writeFileSync(path, `${lines.slice(121)}${lines.slice(0, 121)}`)],
    ["it is cut short", (path) => truncateSync(path, 200_000)],
    ["it is emptied", (path) => truncateSync(path)]
  ])("stops before any torn item when %s", async (_, change) => {
    expectStop(await readWhile("a.txt", lines, change))
  })

  it.each([
    ["a.gz", () => gzipSync(lines.repeat(4), { level: 0 })],
    [
      "a.xlsx",
      () =>
        workbook({
          rows: ["a", ...names, ...names].map((one) => `<row><c t="str"><v>${one}</v></c></row>`).join(""),
          compress: false
        })
    ],
    [
      "a.parquet",
      () => Buffer.from(parquetWriteBuffer({ columnData: [{ name: "a", data: names }], rowGroupSize: 100 }))
    ]
  ])("stops in %s too", async (name, make) => {
    const content = await make()
    expectStop(await readWhile(name, content, (path) => writeFileSync(path, Buffer.from(content).reverse())))
  })

  it.each([
    ["it grows", (path) => appendFileSync(path, "more\n"), ["more"]],
    ["its time is set", (path) => utimesSync(path, 2, 2), []],
    ["another takes its name", (path) => (writeFileSync(`${path}~`, "x"), renameSync(`${path}~`, path)), []]
  ])("is read to its end when %s", async (_, change, more) => {
    expect(await readWhile("a.txt", lines, change)).toEqual({ values: [...names, ...more], error: undefined })
  })

  it("waits for the rest of a last line that is still being written", async () => {
    const path = join(scratch({ "a.txt": lines }), "a.txt")
    const values = []
    await Stream.runForEach(Input.rows(Input.file(path)), ({ value }) =>
      Effect.sync(() => {
        if (values.push(value) === 1) appendFileSync(path, "whole\nhal")
        if (value === "whole") setTimeout(() => appendFileSync(path, "f\n"), 20)
      })
    ).pipe(Effect.runPromise)
    expect(values.slice(-2)).toEqual(["whole", "half"])
  })
})

describe("a folder or a glob", () => {
  const tree = { "b.md": "", "a [1].txt": "", "sub/é.md": "", ".hidden.md": "", ".taskwright/a.md": "" }
  const list = (folder, pattern) => drain((options) => Input.file(join(folder, pattern), options))

  it.each([
    ["", ["a [1].txt", "b.md", "sub/é.md"]],
    ["*.md", ["b.md"]],
    ["**/*.{md,txt}", ["a [1].txt", "b.md", "sub/é.md"]],
    ["{.*,.*/*}", [".hidden.md"]],
    [".taskwright", []]
  ])("gives the paths of its files: %j", async (pattern, paths) => {
    const folder = scratch(tree)
    symlinkSync(folder, join(folder, "loop"))
    expect((await list(folder, pattern)).values.map((path) => relative(folder, path))).toEqual(paths)
  })

  it("gives a changed file another revision", async () => {
    const folder = scratch(tree)
    const before = (await list(folder, "")).rows
    appendFileSync(join(folder, "b.md"), "x")
    expect((await list(folder, "")).rows.map(({ revision }, at) => revision === before[at].revision)).toEqual([
      true,
      false,
      true
    ])
  })

  it("is an error if nothing matches", async () => {
    expect((await list(scratch(tree), "*.png")).error.message).toContain("none matches")
  })

  it.runIf(process.platform === "linux")("fails alone a name that is not UTF-8, and a link to nothing", async () => {
    const folder = scratch({ z: "" })
    writeFileSync(Buffer.concat([Buffer.from(folder), Buffer.from("/caf\xe9", "latin1")]), "")
    symlinkSync("nowhere", join(folder, "link"))
    expect(await list(folder, "")).toMatchObject({
      values: [join(folder, "z")],
      problems: [expect.stringContaining("caf\\xe9 is not UTF-8"), expect.stringContaining("a link to nothing")]
    })
  })
})

it("a name between NULs that is not UTF-8 fails alone", async () => {
  expect(
    await read("stdin", Buffer.from("caf\xc3\xa9\0caf\xe9\0b\0", "latin1"), { format: "null", size: 1 })
  ).toMatchObject({
    values: ["café", "b"],
    problems: ["2: the name caf\\xe9 is not UTF-8. Rename the file."]
  })
})
