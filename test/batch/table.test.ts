import { Effect, Logger, Schema } from "effect"
import { execFileSync, spawnSync } from "node:child_process"
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { Batch, Input, Journal } from "taskwright/batch"
import { describe, expect, it } from "vitest"
import { jobOf } from "../support/batch.js"
import { cli, scratch } from "../support/process.js"
import { drain } from "./input/support.js"

/** Runs `job` on a file, and gives a function that writes the table of its journal. */
const ran = async (name, content, job, options = {}) => {
  const folder = scratch({ [name]: content })
  const journal = join(folder, "j.db")
  await Effect.runPromise(
    Batch.run(job, Input.file(join(folder, name), { onNotice: () => {} }), { journal, ...options })
  )
  const write = async (file, selection) => {
    const [path, warnings] = [join(folder, file), []]
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => warnings.push(String(message)))
    )
    await Effect.runPromise(Effect.provide(Journal.writeTable(journal, path, selection), logger))
    return {
      path,
      warnings,
      lines: readFileSync(path, "utf8")
        .replace(/^\ufeff/, "")
        .slice(0, -1)
        .split("\n")
    }
  }
  return Object.assign(write, { folder })
}

const python = "/usr/bin/python3"

const needsOpenpyxl = (context) => {
  if (spawnSync(python, ["-c", "import importlib.util as u; assert u.find_spec('openpyxl')"]).status === 0) return
  if (process.env.CI) throw new Error("python3-openpyxl must be installed in CI")
  context.skip("python3-openpyxl is not installed")
}

const openpyxl = (script, path) =>
  execFileSync(python, ["-c", `import datetime, json, openpyxl, sys\npath = sys.argv[1]\n${script}`, path], {
    encoding: "utf8"
  })

const cellsOf = (path) =>
  JSON.parse(
    openpyxl(
      `cell = lambda c: {"formula": c.value} if c.data_type == "f" else c.value
print(json.dumps([[cell(c) for c in row] for row in openpyxl.load_workbook(path).active], default=lambda d: {"date": str(d)}))`,
      path
    )
  )

describe("a table of results", () => {
  it("has the input's own names and cells, then the results' fields, the status and the error", async () => {
    const input = Schema.Struct({ itemNo: Schema.Number, ok: Schema.Boolean, due: Schema.Date })
    const run = ({ itemNo }) => {
      if (itemNo === 8) throw new Error("sold out")
      return itemNo === 7 ? { at: null, tags: ["a"] } : { at: { x: -1.5 } }
    }
    const text =
      "2024,Item No,OK,Due,,n,n\nü,007,yes,4 Mar 2024,p,q,r\nb,8,no,2024-03-04,,,\nc,9,1,2024-03-05,,,\nd,x,1,,,,\ne,1\n"
    const { lines, path } = await (await ran("in.csv", text, jobOf(run, { input })))("out.csv")
    expect(lines).toEqual([
      "2024,Item No,OK,Due,,n,n,tags,at.x,status,error",
      'ü,007,yes,4 Mar 2024,p,q,r,"[""a""]",,succeeded,',
      "b,8,no,2024-03-04,,,,,,failed,Error: sold out",
      "c,9,1,2024-03-05,,,,,-1.5,succeeded,",
      expect.stringMatching(/^d,x,1,,,,,,,failed,.*is not a number/),
      expect.stringMatching(/^e,1,,,,,,,,failed,.*has 2 cells/)
    ])
    expect(readFileSync(path, "utf8")[0]).toBe("\ufeff")
  })

  it("renames what clashes", async () => {
    const job = jobOf(() => ({ name: "b", error: "c", "x.y": 1, x: { y: 2 } }))
    expect((await (await ran("in.csv", "Name,status\na,new\n", job))("out.tsv")).lines).toEqual([
      "Name\tstatus\tvalue.name\tvalue.error\tx.y\tvalue.x.y\tstatus 2\terror",
      "a\tnew\tb\tc\t1\t2\tsucceeded\t"
    ])
  })

  it.each([
    ["in.txt", "a\n", undefined, ["item,value,status,error", "a,1,succeeded,"]],
    ["in.csv", "URL\na\n", Schema.String, ["URL,value,status,error", "a,1,succeeded,"]],
    [
      "in.jsonl",
      '{"My N":"1.0","b":2}\n',
      Schema.Struct({ myN: Schema.Number }),
      ["My N,b,value,status,error", "1.0,2,1,succeeded,"]
    ]
  ])("case %#: names the columns of %s", async (name, content, input, lines) => {
    expect(
      (
        await (
          await ran(
            name,
            content,
            jobOf(() => 1, { input })
          )
        )("out.csv")
      ).lines
    ).toEqual(lines)
  })

  it("has the rows that have not run, or only the failures", async () => {
    const job = jobOf((item) => (item === "b" ? Promise.reject(new Error("no")) : undefined), { concurrency: 1 })
    const write = await ran("in.txt", "a\nb\nc\n", job, { limit: 2 })
    expect((await write("out.csv")).lines).toEqual([
      "item,status,error",
      "a,succeeded,",
      "b,failed,Error: no",
      "c,pending,"
    ])
    expect((await write("out.csv", { failed: true })).lines).toEqual(["item,status,error", "b,failed,Error: no"])
  })

  it("as CSV keeps semicolons and decimal commas, guards formulas, and warns of digits that may change", async () => {
    const write = await ran(
      "in.csv",
      "id;n\n007;-1,5\n",
      jobOf(() => ({ f: "=1+1", half: 0.5 }))
    )
    expect(await write("out.csv")).toMatchObject({
      lines: ["id;n;f;half;status;error", "007;-1,5;'=1+1;0,5;succeeded;"],
      warnings: [expect.stringMatching(/"007" in "id".*\.xlsx/)]
    })
  })

  it("puts a result of very many fields into one cell", async () => {
    const value = Object.fromEntries(Array.from({ length: 1001 }, (_, n) => [`w${n}`, n]))
    const { path, warnings } = await (
      await ran(
        "in.txt",
        "a\n",
        jobOf(() => value)
      )
    )("out.csv")
    expect(JSON.parse((await drain((options) => Input.file(path, options))).values[0].value)).toEqual(value)
    expect(warnings).toEqual([expect.stringContaining("over 1,000 fields")])
  })

  it("is written by export, which refuses another kind of file and leaves no draft", async () => {
    const { folder: cwd } = await ran(
      "in.txt",
      "a\n",
      jobOf(() => 1)
    )
    const [good, bad] = await Promise.all(
      ["t.tsv", "t.json"].map((file) => cli(["export", "j.db", "--table", file], { cwd }))
    )
    expect(good).toMatchObject({ code: 0, stdout: "", stderr: "" })
    expect(bad).toMatchObject({ code: 2, stderr: expect.stringContaining("must end in .csv, .tsv or .xlsx") })
    expect(readdirSync(cwd).filter((name) => /^t\.|tmp$/.test(name))).toEqual(["t.tsv"])
  })
})

describe("a workbook of results, as openpyxl reads it,", () => {
  it("has numbers and dates where they are safe, and text elsewhere", async (context) => {
    needsOpenpyxl(context)
    const text = "zip,id,price,day,note\n007,12345678901234567890,1.50,2024-03-04,=1+1\n123,2,3,2024-02-30, Zoë <😀> \n"
    const job = jobOf(({ zip }) => ({ ok: zip === "007", big: 2 ** 52, at: new Date(86_400_000 * 1.5) }))
    const { path, warnings } = await (await ran("in.csv", text, job))("out.xlsx")
    const at = { date: "1970-01-02 12:00:00" }
    expect(cellsOf(path)).toEqual([
      ["zip", "id", "price", "day", "note", "ok", "big", "at", "status", "error"],
      [
        "007",
        "12345678901234567890",
        1.5,
        { date: "2024-03-04 00:00:00" },
        "=1+1",
        true,
        String(2 ** 52),
        at,
        "succeeded",
        null
      ],
      ["123", "2", 3, "2024-02-30", " Zoë <😀> ", false, String(2 ** 52), at, "succeeded", null]
    ])
    expect(warnings).toEqual([])
  })

  it("has the cells of a workbook that openpyxl wrote, with their types", async (context) => {
    needsOpenpyxl(context)
    const path = join(scratch(), "in.xlsx")
    openpyxl(
      `book = openpyxl.Workbook()
book.active.append(["text", "n", "flag", "day", "empty", "name"])
book.active.append(["12", 12.5, True, datetime.datetime(2024, 3, 4, 9, 30), None, "東😀"])
book.save(path)`,
      path
    )
    const written = await (
      await ran(
        "in.xlsx",
        readFileSync(path),
        jobOf(({ day }) => `on ${day}`)
      )
    )("out.xlsx")
    expect(cellsOf(written.path)[1]).toEqual([
      "12",
      12.5,
      true,
      { date: "2024-03-04 09:30:00" },
      null,
      "東😀",
      "on 2024-03-04T09:30:00",
      "succeeded",
      null
    ])
  })
})

it("a workbook holds any text, and says where a cell is cut", async () => {
  const texts = { a: "\u0007_x0041_\r\n\ud800", b: "😀".repeat(20_000) }
  const write = await ran(
    "in.txt",
    "a\nb\n",
    jobOf((item) => texts[item])
  )
  const { path, warnings } = await write("out.xlsx")
  const { values } = await drain((options) => Input.file(path, options))
  expect(values.map(({ value }) => value)).toEqual([texts.a, `${"😀".repeat(16_380)}… [cut]`])
  expect(warnings).toEqual([expect.stringMatching(/"value" are past Excel's limit of 32,767/)])
  expect((await write("out.csv")).lines.at(-1)).toContain(texts.b)
})
