import * as Old from "@effect/schema/Schema"
import { Schema } from "effect"
import * as v from "valibot"
import { describe, expect, it } from "vitest"
import { z as z3 } from "zod/v3"
import { z as z4 } from "zod/v4"
import * as mini from "zod/v4-mini"
import { read } from "./support.js"

const inEffect = (S) =>
  S.Struct({
    id: S.String,
    qty: S.Int,
    ok: S.Boolean,
    size: S.Literal("s", "m"),
    note: S.optional(S.Number),
    rank: S.NullOr(S.Number),
    tags: S.Array(S.String)
  })

const inZod = (z) =>
  z.object({
    id: z.string(),
    qty: z.number(),
    ok: z.boolean(),
    size: z.enum(["s", "m"]),
    note: z.optional(z.number()),
    rank: z.nullable(z.number()),
    tags: z.array(z.string())
  })

const schemas = {
  "effect/Schema": inEffect(Schema),
  "an effect/Schema class": class Item extends Schema.Class("Item")(inEffect(Schema)) {},
  "@effect/schema": inEffect(Old),
  "Zod 3": inZod(z3).refine(() => true),
  "Zod 4": inZod(z4),
  "Standard JSON Schema": { "~standard": { ...inZod(z4)["~standard"], vendor: "another" } },
  "Zod Mini": inZod(mini),
  Valibot: v.object({
    id: v.string(),
    qty: v.pipe(v.number(), v.integer()),
    ok: v.boolean(),
    size: v.picklist(["s", "m"]),
    note: v.optional(v.number()),
    rank: v.nullable(v.number()),
    tags: v.array(v.string())
  })
}

describe.each(Object.entries(schemas))("with %s", (_, schema) => {
  it("cells become what their fields take", async () => {
    const text = 'ID,Qty,OK,Size,Note,Rank,Tags,extra\n007, 12 ,TRUE,m ,,,"[""a"",1.50]",08\n'
    expect((await read("a.csv", text, { schema })).values).toEqual([
      { id: "007", qty: 12, ok: true, size: "m", rank: null, tags: ["a", "1.50"], extra: "08" }
    ])
  })

  it("a missing column is named once, and an optional one is not needed", async () => {
    const { rows, error } = await read("a.csv", "id,ok,size,rank,tags\n1,true,s,1,[]\n", { schema })
    expect(rows).toEqual([])
    expect(error.message).toMatch(/^a\.csv, line 1: the header has no column "qty", only "id", "ok"/)
  })
})

describe("long numbers in JSON", () => {
  const line =
    '{"id":12345678901234567890,"safe":9007199254740991,"in":["1234567890123456789",-98765432109876543210,0.1234567890123456]}'

  it.each([
    ["a.jsonl", line],
    ["a.json", `[${line}]`]
  ])("survive in %s, as text", async (name, text) => {
    expect((await read(name, text)).values).toEqual([
      {
        id: "12345678901234567890",
        safe: 9007199254740991,
        in: ["1234567890123456789", "-98765432109876543210", 0.1234567890123456]
      }
    ])
  })

  it("keep their spelling in a text field", async () => {
    const schema = Schema.Struct({ id: Schema.String, big: Schema.BigInt, n: Schema.Number })
    const { values } = await read("a.jsonl", '{"Id":1.10,"big":12345678901234567890,"n":"5"}', { schema })
    expect(values).toEqual([{ id: "1.10", big: "12345678901234567890", n: 5 }])
  })

  it("are refused by a number field that would round them", async () => {
    const { problems } = await read("a.jsonl", line, { schema: Schema.Struct({ id: Schema.Number }) })
    expect(problems).toEqual([expect.stringMatching(/^1: id: "12345678901234567890" has more digits/)])
  })
})

it.each([
  [Schema.Number, "1,234", /ambiguous as a number/],
  [Schema.Number, "1 23", /not a number/],
  [Schema.Number, "1.234", /may mark thousands/],
  [Schema.Number, "0x10", /not a number/],
  [Schema.Number, "", /is empty/],
  [Schema.Number, "1e999", /more digits/],
  [Schema.Boolean, "maybe", /neither true nor false/],
  [Schema.Date, "01/02/2024", /ambiguous as a date/],
  [Schema.DateTimeUtc, "45323", /ambiguous as a date/],
  [Old.Date, "01/02/2024", /ambiguous as a date/],
  [Schema.Array(Schema.String), "a b", /not JSON/]
])("case %#: a cell that does not fit fails its row alone, naming line and field", async (field, cell, reason) => {
  const schema = Schema.Struct({ x: Schema.optional(field), y: field })
  const { rows, problems } = await read("a.csv", `id;y\n1;${cell}\n`, { schema })
  expect(rows[0].value).toEqual({ id: "1", y: cell })
  expect(problems[0]).toMatch(/^2: y: /)
  expect(problems[0]).toMatch(reason)
})

it("a union takes a cell as the member that it spells", async () => {
  const schema = Schema.Struct({ x: Schema.Union(Schema.Number, Schema.Boolean, Schema.Literal("n/a")) })
  expect((await read("a.csv", "x\n1\nno\nn/a\n", { schema })).values).toEqual([{ x: 1 }, { x: false }, { x: "n/a" }])
})

it("a schema of one value takes lines, or a table's only column", async () => {
  expect((await read("stdin", "1\n2.5\n", { schema: Schema.Number })).values).toEqual([1, 2.5])
  expect((await read("a.csv", "url\na\nb\n", { schema: Schema.String })).values).toEqual(["a", "b"])
})

it("a recursive schema is followed only so far", async () => {
  const schema = Schema.Struct({ n: Schema.Number, next: Schema.optional(Schema.suspend(() => schema)) })
  expect((await read("a.jsonl", '{"n":"1","next":{"n":"2"}}', { schema })).values).toEqual([{ n: 1, next: { n: 2 } }])
})

it.each([
  ["Zod 3", z3],
  ["Zod 4", z4]
])("%s's own conversions get the text, but not an ambiguous date", async (_, z) => {
  const schema = z.object({
    tags: z.preprocess((text) => text.split(" "), z.array(z.string())),
    note: z.string().transform((text) => text.length),
    day: z.coerce.date()
  })
  const { values, problems } = await read("a.csv", "tags,note,day\na b,,2024-02-01\nc,,1/2/2024\n", { schema })
  expect(values).toEqual([{ tags: "a b", note: "", day: "2024-02-01" }])
  expect(problems).toEqual([expect.stringMatching(/^3: day: .* ambiguous as a date/)])
})

it("says so when no column matches a schema of optional fields", async () => {
  const { notices } = await read("a.csv", "x,y\n1,2\n", {
    schema: Schema.Struct({ a: Schema.optional(Schema.String) })
  })
  expect(notices).toEqual(['a.csv, line 1: the header has none of the columns "a".'])
})

it("a schema of one value takes the elements of one JSON array, and several arrays as lines", async () => {
  expect((await read("stdin", '["a"]\n', { schema: Schema.String })).values).toEqual(["a"])
  expect((await read("stdin", "[1]\n[2]\n", { schema: Schema.String })).values).toEqual(["[1]", "[2]"])
})

it("a result record gives its item, unless the schema describes the record", async () => {
  const record = { index: 0, item: { status: "new" }, status: "succeeded", attempts: 1, value: 5 }
  const valuesFor = async (schema) => (await read("out.jsonl", JSON.stringify(record), { schema })).values
  expect(await valuesFor(undefined)).toEqual([record.item])
  expect(await valuesFor(Schema.Struct({ status: Schema.String }))).toEqual([record.item])
  expect(await valuesFor(Schema.Struct({ item: Schema.Unknown, value: Schema.Number }))).toEqual([record])
})

it("a decimal comma is read where it can mean nothing else", async () => {
  const schema = Schema.Struct({ n: Schema.Number })
  const { values } = await read("a.csv", "n;x\n12,5;\n-0,125;\n1234,567;\n1,234;\n", { schema })
  expect(values.map(({ n }) => n)).toEqual([12.5, -0.125, 1234.567])
  expect((await read("a.csv", 'n,x\n"12,5",\n', { schema })).values).toEqual([{ n: 12.5, x: "" }])
})
