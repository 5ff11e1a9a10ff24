import { FastCheck as fc } from "effect"
import iconv from "iconv-lite"
import { describe, expect, it } from "vitest"
import { offline, verdicts } from "./support.js"

const places = async (text) => (await offline(text)).map(({ line, column, url }) => `${line}:${column} ${url}`)
const urls = async (text) => (await offline(text)).map(({ url }) => url)

describe("what is a link, and where", () => {
  it.each([
    ["inline and image", 'a [b](c "t") ![d](<e f>)', ["1:3 c", "1:14 e f"]],
    ["a badge", "[![a](b.svg)](c)", ["1:1 c", "1:2 b.svg"]],
    ["references", "[a][r] [R] [r][]\n\n[r]: to\n[r]: later\n[unused]: no", ["1:1 to", "1:8 to", "1:12 to"]],
    ["autolinks", "[<https://a.test> <me@a.test>", ["1:2 https://a.test", "1:19 mailto:me@a.test"]],
    ["escapes and entities", "[a](b\\_c&amp;d)", ["1:1 b_c&d"]],
    ["a link over two lines", "> - x [a\n>   b](c) [d](e)", ["1:7 c", "2:11 e"]],
    ["tabs", "-\t[a](b)\n\n\t[c](d)", ["1:3 b", "3:2 d"]],
    ["headings", "## [a](b) ##\n\n [c](d)\n===", ["1:4 b", "3:2 d"]],
    ["table cells", "| [a](b) | [a](b) |\n|-|-|\n| \\| [c](d) | [e](f)", ["1:3 b", "1:12 b", "3:6 d", "3:15 f"]],
    ["the text of a footnote", "x[^1][^2]\n\n[^1]: see [a](b)\n\n    [c](d)\n[^2]: word", ["3:11 b", "5:5 d"]],
    ["inline HTML", 'x <a\n href="a&amp;b">https://no.test</a> <IMG SRC=c>', ["1:3 a&b", "2:37 c"]],
    ["block HTML", '> <p>\n>  <source srcset="a,1.png 1x, b.png 2x">', ["2:4 a,1.png", "2:4 b.png"]],
    ["after an emoji", "😀 [a](b)", ["1:4 b"]],
    ["after front matter", "---\nurl: https://no.test\n---\n[a](b)", ["4:1 b"]],
    ["between two rules", "---\n\nSee [a](b)\n\n---", ["3:5 b"]]
  ])("%s", async (_, text, expected) => expect(await places(text)).toEqual(expected))

  it.each([
    ["code spans", "`[a](b)` ``https://a.test`` <code>https://a.test</code>"],
    ["fences", "~~~\n[a](b)\n~~~\n\n- ````\n  ```\n  [a](b)\n  ````"],
    ["indented code", "    [a](b)"],
    ["comments", '<!--\n\n[a](b) <a href="c">\n\n-->\n\nx <!-- https://a.test -->\n\n[//]: # (note)'],
    ["scripts", "<script>const a = '<img src=b>'</script>"],
    ["TOML front matter", '+++\nurl = "https://a.test"\n+++'],
    ["escaped brackets", "\\[a](b)"],
    ["task lists, alerts and subscripts", "- [x] [ ] a\n\n> [!NOTE]\n> m[i][j], as in [1][2]"],
    ["a scheme alone", "use https:// or xhttp://a.test"]
  ])("finds none in %s", async (_, text) => expect(await urls(text)).toEqual([]))

  it.each([
    ["see https://a.test/b.", "https://a.test/b"],
    ["(https://a.test/b_(c))!", "https://a.test/b_(c)"],
    ["**https://a.test/_b_/c**", "https://a.test/_b_/c"],
    ['"https://a.test/?b=1&c[]=2"', "https://a.test/?b=1&c[]=2"],
    ["https://a.test/b&hl;", "https://a.test/b"],
    ["https://a.test/b<br>", "https://a.test/b"],
    ["at www.a.test/b,", "http://www.a.test/b"],
    ["[https://a.test/text](https://a.test/b)", "https://a.test/b"]
  ])("ends the bare URL in %s as GFM does", async (text, url) => expect(await urls(text)).toEqual([url]))

  it("places every link on its own first character, whatever surrounds it", async () => {
    const link = fc.constantFrom("[t](#)", "![t](#)", "<a href='#'>t</a>", "<xx:y>", "https://a.test")
    const words = fc.array(fc.oneof(link, fc.constantFrom("é", "*x*", "`c`", "\\|", "&amp;")), { minLength: 1 })
    const wrap = fc.constantFrom("%", "> %", "1.\t%", "> - x\n%", "### %", "x\n   %  ", "a|b\n-|-\nx | %")
    const blocks = fc.array(fc.tuple(wrap, words), { minLength: 1 })
    const property = fc.asyncProperty(blocks, async (parts) => {
      const text = parts.map(([form, list]) => form.replace("%", list.join(" "))).join("\n\n***\n\n")
      const expected = text
        .split("\n")
        .flatMap((line, index) =>
          [...line.matchAll(/!?\[t|<a |<x|https/g)].map((match) => [index + 1, match.index + 1])
        )
      expect((await offline(text)).map(({ line, column }) => [line, column])).toEqual(expected)
    })
    await fc.assert(property, { seed: 6, numRuns: 60 })
  })
})

describe("references", () => {
  it("warns of undefined ones", async () => {
    const links = await offline("[a][gone] and [b][] and [plain]")
    expect(links).toMatchObject([
      { column: 1, url: "[gone]", status: "unverified", reason: "undefined reference" },
      { column: 15, url: "[b]", status: "unverified" }
    ])
  })

  it("tells where the URL is defined", async () => {
    expect(await offline("[a][g]\n\n[G]: gone.md")).toMatchObject([{ line: 1, definitionLine: 3, status: "broken" }])
  })
})

describe("ignore comments", () => {
  it.each([
    ["<!-- taskwright-disable-next-line -->\n\n[a](no)\n[b](no)", ["skipped", "broken"]],
    ["[a](no) <!-- taskwright-disable-line: moved -->\n[b](no)", ["skipped", "broken"]],
    ["[a](no) <!-- taskwright-disabled -->\n[b](no)", ["broken", "broken"]],
    ["[a](no) <!-- taskwright-disable --> [b](no) <!-- taskwright-enable --> [c](no)", ["broken", "skipped", "broken"]],
    ["<!-- markdown-link-check-disable -->\n\n[a](no) [b][c]", ["skipped", "skipped"]],
    ["[a]\n\n<!-- taskwright-disable-next-line -->\n[a]: no", ["skipped"]],
    ["`<!-- taskwright-disable -->` [a](no)", ["broken"]]
  ])("%j", async (text, expected) => expect((await offline(text)).map(({ status }) => status)).toEqual(expected))
})

describe("encodings", () => {
  const text = "# Café\n\n[a](#café) [b](other.md#été) [c](#gone)\n"
  const other = "# Été\n"
  it.each([
    ["a byte-order mark", (one) => `\ufeff${one}`],
    ["CRLF", (one) => one.replaceAll("\n", "\r\n")],
    ["CR", (one) => one.replaceAll("\n", "\r")],
    ["UTF-16LE", (one) => iconv.encode(one, "utf-16le", { addBOM: true })],
    ["UTF-16BE with no mark", (one) => iconv.encode(one, "utf-16be")],
    ["Windows-1252", (one) => iconv.encode(one, "windows-1252")]
  ])("reads %s the same", async (_, save) => {
    const plain = await offline({ "index.md": text, "other.md": other })
    expect(verdicts(plain)).toEqual(["ok", "ok", "broken | no such anchor"])
    expect(await offline({ "index.md": save(text), "other.md": save(other) })).toEqual(plain)
  })

  it("takes a named encoding", async () => {
    const files = { "index.md": iconv.encode("[a](設定.md)", "shift_jis"), "設定.md": "" }
    expect(await offline(files, { encoding: "shift_jis" })).toMatchObject([{ url: "設定.md", status: "ok" }])
  })
})
