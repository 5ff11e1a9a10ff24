import { Schema } from "effect"
import { parquetWriteBuffer } from "hyparquet-writer"
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { Input } from "taskwright/batch"
import { describe, expect, it } from "vitest"
import { scratch } from "../../support/process.js"
import { drain, read, workbook, zip } from "./support.js"

const readFile = (name, content) => drain((options) => Input.file(join(scratch({ [name]: content }), name), options))
const text = (content, attributes = "") => `<c t="inlineStr" ${attributes}><is><t>${content}</t></is></c>`
const row = (...cells) => `<row>${cells.join("")}</row>`

describe("gzip", () => {
  it.each([
    ["a.csv.gz", "a\né\n", [{ a: "é" }]],
    ["A.TSV.GZ", "a\tb\n1,2\t3\n", [{ a: "1,2", b: "3" }]],
    ["stdin", '{"a":1}\n', [{ a: 1 }]]
  ])("is unpacked around %s, however it arrives", async (name, content, values) => {
    for (const size of [1, 65_536]) expect((await read(name, gzipSync(content), { size })).values).toEqual(values)
  })

  it("with damage anywhere in a file gives no row, and from a stream no torn one", async () => {
    const whole = gzipSync("0123456789\n".repeat(20_000), { level: 0 })
    const changed = Buffer.from(whole).fill("x", 150_000, 150_001)
    for (const bytes of [whole.subarray(0, 150_000), changed, whole.subarray(0, 2)]) {
      expect(await readFile("a.gz", bytes)).toMatchObject({
        rows: [],
        error: { message: expect.stringContaining("cut off") }
      })
    }
    const { values, error } = await read("stdin", whole.subarray(0, 150_000))
    expect(values.filter((value) => value !== "0123456789")).toEqual([])
    expect(error.message).toContain("cut off")
  })
})

it("what expands past the limit is refused", async () => {
  const packed = Buffer.concat(Array(4000).fill(gzipSync("a\n".repeat(2 ** 19))))
  const book = await zip({ "xl/workbook.xml": Buffer.alloc(33 * 2 ** 20, " ") })
  for (const [name, bytes] of [
    ["a.gz", packed],
    ["a.xlsx", book]
  ]) {
    expect(await readFile(name, bytes)).toMatchObject({
      rows: [],
      error: { message: expect.stringContaining("limit of 250 times") }
    })
  }
})

it.each([
  ["bzip2", Buffer.from("BZh91AY&SY....")],
  ["xz", Buffer.from("fd377a585a000004", "hex")],
  ["zstd", Buffer.from("28b52ffd0458", "hex")],
  ["tar", gzipSync(Buffer.alloc(512).fill("ustar", 257, 262))],
  [".xls", Buffer.from("d0cf11e0a1b11ae1", "hex")]
])("%s is refused by name", async (name, bytes) => {
  expect((await read("a.csv", bytes, { size: name === "tar" ? 512 : 1 })).error.message).toContain(name)
})

describe("a workbook", () => {
  it.each([
    ['<c t="s"><v>0</v></c>', "Zoë & 😀\r"],
    ['<c t="s"><v>1</v></c>', "rich 東京"],
    [text("<![CDATA[a<b]]>"), "a<b"],
    ["<c><v>1.1000000000000001</v></c>", "1.1"],
    ["<c><v>12345678901234567890</v></c>", "12345678901234567890"],
    ['<c t="b"><v>1</v></c>', "true"],
    ["<c><f>1+1</f><v>2</v></c>", "2"],
    ['<c t="str"><f>A1</f><v></v></c>', ""],
    ['<c t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"],
    ['<c s="1"/>', ""],
    ['<c s="1"><v>45355</v></c>', "2024-03-04"],
    ['<c s="1"><v>59</v></c>', "1900-02-28"],
    ['<c s="2"><v>45355.395833333336</v></c>', "2024-03-04T09:30:00"],
    ['<c s="3"><v>0.5</v></c>', "12:00:00"],
    ['<c s="4"><v>1.5</v></c>', "36:00:00"],
    ['<c s="5"><v>501</v></c>', "00501"],
    ['<c s="6"><v>3</v></c>', "3"],
    ['<c t="d"><v>2024-03-04T00:00:00</v></c>', "2024-03-04"]
  ])("gives %s as text", async (cell, a) => {
    const bytes = await workbook({
      rows: row(text("a"), text("b")) + row(cell, text("x")),
      strings: [
        "<t>Zoë &amp; &#128512;_x000D_</t>",
        "<r><rPr><b/></rPr><t>rich </t></r><r><t>東京</t></r><rPh><t>とう</t></rPh>"
      ],
      formats: [14, "[$-407]dd.mm.yy hh:mm", 20, "[h]:mm", "00000", "[Red]0 &quot;days&quot;"]
    })
    expect((await read("stdin", bytes)).values).toEqual([{ a, b: "x" }])
  })

  it("counts days from 1904 if it says so", async () => {
    const rows = row(text("a")) + row('<c s="1"><v>43893</v></c>')
    const bytes = await workbook({ rows, formats: [14], book: '<workbookPr date1904="1"/>' })
    expect((await read("a.xlsx", bytes)).values).toEqual([{ a: "2024-03-04" }])
  })

  it("is a table like any other, whose numbers need no decimal mark", async () => {
    const rows = `${row(text("Stock"))}<row r="3">${text("Qty", 'r="B3"')}${text("Note")}</row>${row('<c r="B4"><v>1.234</v></c>')}${row('<c r="B5"><f>B4</f></c>')}`
    const found = await read("a.xlsx", await workbook({ rows }), {
      schema: Schema.Struct({ qty: Schema.Number }),
      decimal: ","
    })
    expect(found.rows[0]).toEqual({ line: 4, value: { qty: 1.234, Note: "" } })
    expect(found.problems).toEqual([expect.stringMatching(/^5: qty: is a formula with no stored value/)])
  })

  it("gives its first sheet that is shown, or the one that is named", async () => {
    const names = { 'name="Old" state="hidden"': "x", 'name="R&amp;D"': "y", 'name="Last"': "z" }
    const bytes = await workbook({
      sheets: Object.fromEntries(Object.entries(names).map(([key, one]) => [key, row(text("a")) + row(text(one))]))
    })
    expect(await read("a.xlsx", bytes)).toMatchObject({
      values: [{ a: "y" }],
      notices: [expect.stringMatching(/"R&D".*--sheet/)]
    })
    for (const [sheet, a] of [
      ["old", "x"],
      ["2", "z"]
    ])
      expect((await read("a.xlsx", bytes, { sheet })).values).toEqual([{ a }])
    expect((await read("a.xlsx", bytes, { sheet: "New" })).error.message).toContain('only "Old", "R&D", "Last"')
  })

  it("keeps letters whole across pieces, and gives no row if it is damaged", async () => {
    const whole = await workbook({ rows: row(text("a")) + row(text("é東😀".repeat(50))).repeat(600), compress: false })
    expect((await readFile("a.xlsx", whole)).values).toEqual(Array(600).fill({ a: "é東😀".repeat(50) }))
    const changed = Buffer.from(whole)
    changed.write("è", whole.lastIndexOf("é"))
    for (const bytes of [changed, whole.subarray(0, -30), Buffer.alloc(0)]) {
      expect(await readFile("a.xlsx", bytes)).toMatchObject({
        rows: [],
        error: { message: expect.stringContaining("cut off") }
      })
    }
    expect((await read("a.zip", await zip({ "a.csv": "a" }))).error.message).toContain("no .xlsx workbook")
  })
})

describe("Parquet", () => {
  const bytes = Buffer.from(
    parquetWriteBuffer({
      rowGroupSize: 1,
      columnData: [
        { name: "ID", data: [7n, 2n ** 60n] },
        { name: "name", data: ["Zoë", null] },
        { name: "day", data: [19_786, 0] },
        { name: "price", data: [-1250n, 123456789012345678n] }
      ],
      schema: [
        { name: "root", num_children: 4 },
        { name: "ID", type: "INT64", repetition_type: "REQUIRED" },
        { name: "name", type: "BYTE_ARRAY", converted_type: "UTF8", repetition_type: "OPTIONAL" },
        { name: "day", type: "INT32", converted_type: "DATE", repetition_type: "REQUIRED" },
        {
          name: "price",
          type: "INT64",
          converted_type: "DECIMAL",
          scale: 2,
          precision: 18,
          repetition_type: "REQUIRED"
        }
      ]
    })
  )

  it("gives JSON data, with no digit lost", async () => {
    expect((await read("stdin", bytes)).values).toEqual([
      { ID: 7, name: "Zoë", day: "2024-03-04", price: -12.5 },
      { ID: "1152921504606846976", name: null, day: "1970-01-01", price: "1234567890123456.78" }
    ])
  })

  it("is matched to a schema as a table is", async () => {
    const schema = Schema.Struct({ id: Schema.String, name: Schema.optional(Schema.String) })
    const { values } = await read("a.parquet", bytes, { schema })
    expect(values.map(({ id, name }) => [id, name])).toEqual([
      ["7", "Zoë"],
      ["1152921504606846976", undefined]
    ])
    expect((await read("a.parquet", bytes, { schema: Schema.Struct({ url: Schema.String }) })).error.message).toContain(
      'no column "url"'
    )
  })

  it("is refused if cut off", async () => {
    expect((await readFile("a.parquet", bytes.subarray(0, -9))).error.message).toContain("cut off")
  })
})
