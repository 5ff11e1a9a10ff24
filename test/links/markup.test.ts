import { Effect, Logger } from "effect"
import { Links } from "taskwright/links"
import { describe, expect, it } from "vitest"
import { scratch } from "../support/process.js"
import { runWithNode, serve, verdicts } from "./support.js"

const linksIn = async (file, content, files = {}, options = { offline: true }) =>
  (await runWithNode(Links.check({ file, content }, { cwd: scratch(files), ...options }))).links
const places = (links) => links.map(({ line, column, url }) => `${line}:${column} ${url}`)

describe("MDX", () => {
  it.each([
    [
      "a component's properties",
      '<Card href="a" src={"b"} to="9" />\n\n<Link to="c">d</Link>',
      ["1:1 a", "1:1 b", "3:1 c"]
    ],
    ["elements", '<img srcSet="a 1x, b 2x" /> <a href={`c`}>https://no.test</a>', ["1:1 a", "1:1 b", "1:29 c"]],
    ["an imported file", '<img src={require("./a.png").default} />', ["1:1 ./a.png"]],
    ["a component's indented children", "<A>\n  <B>\n      [a](b)\n\n      ![c](d)\n  </B>\n</A>", ["3:7 b", "5:7 d"]],
    ["references", "[a][r] [b][gone] m[i][j]\n\n[r]: to", ["1:1 to", "1:8 [gone]"]],
    ["tables and bare URLs", "---\na: b\n---\n| [a](b) |\n|-|\n| https://a.test. |", ["4:3 b", "6:3 https://a.test"]],
    ["text beside formulas", "$\\frac{a b}{c} < d$ [a](b)\n\n{/* [c](d) */}", ["1:21 b"]],
    ["no expression", '<a href={props.url}>a</a> <img src={`${b}/c`} /> {"[d](e)"}', []],
    ["no module code", 'import a from "https://a.test/b"\nexport const c = "[d](e)"', []],
    ["no comment", "{/* [a](b)\n\n[c](d) */}\n\n<!-- [e](f) */ -->\n\n`<!--` [g](h)", ["7:8 h"]]
  ])("finds links in %s", async (_, text, expected) => expect(places(await linksIn("a.mdx", text))).toEqual(expected))

  it("has anchors and obeys comments", async () => {
    const text =
      "<A>\n  ## In `side`\n</A>\n\n## B {#own}\n\n<C id='c' />\n\n[a](#in-side) [b](#own) [c](#c) [d](#d)\n\n{/* taskwright-disable-next-line */}\n[e](no)"
    expect((await linksIn("a.mdx", text)).map(({ status }) => status)).toEqual(["ok", "ok", "ok", "broken", "skipped"])
  })

  it("is read as Markdown, with a warning, when it is not valid", async () => {
    const logs = []
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => logs.push(String(message)))
    )
    const check = Links.check({ file: "a.mdx", content: "[a](b)\n\n{no good}" }, { cwd: scratch() })
    expect(places((await runWithNode(Effect.provide(check, logger))).links)).toEqual(["1:1 b"])
    expect(logs).toEqual([expect.stringMatching(/^a.mdx:3: not valid MDX, so it is read as Markdown/)])
  })
})

describe("HTML", () => {
  it.each([
    ['<input type="IMAGE" src="a"><input src="no"><form action="no">', ["a"]],
    ['<blockquote cite="a"><q cite="b"></q><ins cite="c"></ins><del cite="d">', ["a", "b", "c", "d"]],
    [
      '<meta http-equiv="Refresh" content="0; URL=\'a\'"><meta http-equiv="refresh" content="30"><meta content="1;no">',
      ["a"]
    ],
    ['<link rel="preload" imagesrcset="a 1x, b 2x"><frame src="c">', ["a", "b", "c"]],
    ['<svg><use xlink:href="a#b"/><image href="c"/></svg>', ["a#b", "c"]],
    ['<a href=" a/\n\tb "><base href="no/"><textarea><a href="no"></textarea>', ["a/b"]]
  ])("%s", async (text, expected) => expect((await linksIn("a.html", text)).map(({ url }) => url)).toEqual(expected))

  const files = {
    "sub/page.html": '<p id="there">',
    "sub/index.html": '<p id="index">',
    "sub/README.md": "",
    "top.html": ""
  }
  it.each([
    ["sub/", "page.html#there", "ok"],
    ["sub/", "top.html", "broken | no such file or folder"],
    ["sub/", "pgae.html", "broken | no such file or folder | page.html"],
    ["sub/", "/top.html", "ok"],
    ["sub/", "#index", "ok"],
    ["sub/", "#here", "broken | no such anchor"],
    ["sub/page.html", "#there", "ok"],
    ["sub/page.html", "../top.html", "ok"],
    ["/sub/", "page.html", "ok"],
    ["sub", "top.html", "ok"],
    ["", "#here", "ok"],
    ["", "sub\\page.html", "ok"],
    ["", "#a%20b", "ok"],
    ["", "#field", "broken | no such anchor"],
    ["", "#inert", "broken | no such anchor"],
    ["{{ root }}", "page.html", "skipped | template placeholder"],
    ["//a.test/", "/top.html", "skipped | offline"]
  ])("from the first base, %j, %s is %s", async (base, url, expected) => {
    const anchors = '<p id="here"><p id="a%20b"><input name="field"><template><p id="inert"></template>'
    const page = `<a href="${url}"></a><base target="_top"><base href="${base}"><base href="no/">${anchors}`
    expect(verdicts(await linksIn("a.html", page, files))).toEqual([expected])
  })

  it("asks the web when the base is there", async () => {
    const { url, seen } = await serve()
    const links = await linksIn("a.html", `<base href="${url}/a/b"><a href="c#d">`, {}, {})
    expect([links[0].url, links[0].status, seen]).toEqual(["c#d", "ok", ["HEAD /a/c"]])
  })

  it("has no base in Markdown, as on GitHub", async () => {
    expect(verdicts(await linksIn("a.md", '<base href="sub/">\n\n[a](top.html)', files))).toEqual(["ok"])
  })
})
