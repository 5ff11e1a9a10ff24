import { Effect } from "effect"
import { symlinkSync, truncateSync } from "node:fs"
import { join } from "node:path"
import { Links } from "taskwright/links"
import { describe, expect, it } from "vitest"
import { scratch } from "../support/process.js"
import { linksTo, offline, runWithNode, verdicts } from "./support.js"

describe("anchors", () => {
  it.each([
    ["# A `b_c` *d* &amp; [e](#) ~~f~~", "a-b_c-d--e-f"],
    ["# Use\n# Use\n# Use 1", "use-1-1"],
    ["# Ünï Çödé", "ünï-çödé"],
    ["# Cafe\u0301", "caf%C3%A9"],
    ["# 安装，指南", "安装指南"],
    ["# 🚀 Launch", "-launch"],
    ["# ⚠️ Mind", "%EF%B8%8F-mind"],
    ["# ![logo](#) Name <sup>beta</sup>", "-name-beta"],
    ["# Note[^1]\n\n[^1]: x", "note"],
    ["Under\n---", "under"],
    ["> - ## Deep", "deep"],
    ['<h2 align="center">In <b>HTML</b></h2>', "in-html"],
    ['x <span id="Mixed Case"></span>', "Mixed%20Case"],
    ["# Setup", "user-content-setup"],
    ["# Setup", "setup:~:text=word"],
    ["x", "TOP"],
    ["x", "L3"]
  ])("%j has #%s", async (text, anchor) => {
    expect((await offline(`${text}\n\n[x](#${anchor})`)).at(-1).status).toBe("ok")
  })

  it.each([
    ["# Setup", "setpu", "#setup"],
    ["# Setup", "Setup", "#setup"],
    ["# Cache (LRU), v2.0!", "Cache%20(LRU),%20v2.0!", "#cache-lru-v20"],
    ["# Setup", "license", undefined],
    ["```\n# Setup\n```", "setup", undefined],
    ['<!-- <a id="old"> -->', "old", undefined],
    ["---\ntitle: x\n---", "title-x", undefined],
    ["x", "constructor", undefined],
    ["x", "100%", undefined]
  ])("%j lacks #%s", async (text, anchor, suggestion) => {
    const [link] = await offline(`${text}\n\n[x](#${anchor})`)
    expect([link.status, link.suggestion]).toEqual(["broken", suggestion])
  })
})

describe("paths", () => {
  const files = {
    "docs/README.md": "# Intro",
    "docs/my guide.md": "# Setup",
    "src/a.ts": "1\n2\n3\n",
    "page.html": '<h1>Title</h1><p id="here">',
    "100%.pdf": "",
    "cafe\u0301.md": "",
    "logo.png": Buffer.from([137, 80, 78, 71, 0, 0, 0, 13, 1, 2, 3, 4])
  }
  it.each([
    ["docs", "ok"],
    ["./docs/#intro", "ok"],
    ["docs#readme", "ok"],
    ["src#intro", "broken | the folder has no README to hold the anchor"],
    ["src/../docs/my%20guide.md?plain=1#setup", "ok"],
    ["docs/my%20guide.md#setpu", "broken | no such anchor | docs/my%20guide.md#setup"],
    ["?tab=readme", "ok"],
    ["100%.pdf#page=2", "ok"],
    ["café.md", "ok"],
    ["logo.png#gh-dark-mode-only", "ok"],
    ["logo.png#L1", expect.stringMatching(/^unverified \| cannot look for the anchor/)],
    ["page.html#here", "ok"],
    ["page.html#title", "broken | no such anchor"],
    ["src/a.ts#L1C2-L3C1", "ok"],
    ["src/a.ts#L2-L4", "broken | no line 4: the file has 3 lines"],
    ["src/a.ts#L0", "broken | no line 0: the file has 3 lines"],
    ["Docs/readme.md#intro", "broken | wrong letter case | docs/README.md#intro"],
    ["./docs/my-guide.md", "broken | no such file or folder | ./docs/my%20guide.md"],
    ["docs/README", "broken | no such file or folder | docs/README.md"],
    ["docs/unrelated.md", "broken | no such file or folder"],
    ["src/a.ts/b", "broken | no such file or folder"],
    ["src/a.ts/", "broken | a file, not a folder | src/a.ts"],
    ["src\\a.ts", "broken | backslashes do not separate folders in a link | src/a.ts"],
    ["a%00b", "broken | no such file or folder"],
    ["/gone", "broken | no such file or folder (/ is the current folder)"],
    ["C:/notes.md", "broken | a path on one machine's drive"],
    ["", "unverified | the link is empty"],
    ["{{site.url}}/a", "skipped | template placeholder"],
    ["mailto:me@a.test", "skipped | mailto: link"],
    ["file:///gone", "skipped | file: link"],
    ["//a.test/b", "skipped | offline"],
    ["https://", "broken | not a valid URL"],
    ["https:/a.test", "broken | not a valid URL"]
  ])("%s", async (url, expected) => {
    expect(verdicts(await offline({ ...files, "index.md": linksTo(url) }))).toEqual([expected])
  })

  it("starts / at the git root, unless a root is given", async () => {
    const root = scratch({
      ".git/HEAD": "",
      "top.md": "",
      "site/inner.md": "",
      "site/a.md": linksTo("/top.md", "/inner.md")
    })
    const statuses = async (options) => {
      const { links } = await runWithNode(Links.check("a.md", { cwd: join(root, "site"), offline: true, ...options }))
      return links.map(({ status }) => status)
    }
    expect(await statuses({})).toEqual(["ok", "broken"])
    expect(await statuses({ rootDir: "." })).toEqual(["broken", "ok"])
  })

  it("follows symbolic links, and reports one that dangles", async () => {
    const cwd = scratch({ "real.md": "# Here", "index.md": linksTo("alias.md#here", "dangling.md") })
    symlinkSync("real.md", join(cwd, "alias.md"))
    symlinkSync("gone.md", join(cwd, "dangling.md"))
    const { links } = await runWithNode(Links.check("index.md", { cwd, offline: true }))
    expect(verdicts(links)).toEqual(["ok", "broken | a symbolic link to nothing"])
  })

  it("remaps a site onto local files, by the first rule that matches", async () => {
    const cwd = scratch({ "a.md": "# Here", "index.md": linksTo("https://a.test/a#here", "https://b.test/a.md#no") })
    const remap = [
      { pattern: /^https:\/\/a\.test\/(\w+)/g, replacement: "/$1.md" },
      { pattern: /^https:\/\/\w\.test/, replacement: `file://${cwd}` }
    ]
    const { links } = await runWithNode(Links.check("index.md", { cwd, remap, offline: true }))
    expect(verdicts(links)).toEqual(["ok", "broken | no such anchor"])
    expect(links[0].url).toBe("https://a.test/a#here")
  })

  it("excludes every match, even by a global pattern", async () => {
    const links = await offline(linksTo("old/a", "old/b", "new"), { exclude: [/^old/g] })
    expect(links.map(({ status }) => status)).toEqual(["skipped", "skipped", "broken"])
  })
})

describe("inputs", () => {
  const tree = () =>
    scratch({
      ...Object.fromEntries(
        "a.md b.MARKDOWN notes.txt .github/c.md node_modules/p/d.md build/e.md docs/f.md docs/g.tmp.md docs/keep.tmp.md docs/[id].md docs/deep/h.md docs/build/i.md mine.md"
          .split(" ")
          .map((name) => [name, "[x](#)"])
      ),
      "page.html": '<a href="#">[x](no)</a>',
      "empty/x.png": "",
      ".git/info/exclude": "mine.md",
      ".gitignore": "build/\r\n*.tmp.md\r\n",
      "docs/.gitignore": "!keep.tmp.md\n!build\n"
    })
  const inDocs = ["docs/[id].md", "docs/build/i.md", "docs/deep/h.md", "docs/f.md", "docs/keep.tmp.md"]

  it.each([
    [["."], [".github/c.md", "a.md", "b.MARKDOWN", ...inDocs]],
    [["docs/"], inDocs],
    [["do*"], inDocs],
    [
      ["build", "node_modules/p", "notes.txt"],
      ["build/e.md", "node_modules/p/d.md", "notes.txt"]
    ],
    [["*.md", "./a.md"], ["a.md"]],
    [["./docs/**/{f,h}.md"], ["docs/deep/h.md", "docs/f.md"]],
    [["docs/[id].md"], ["docs/[id].md"]],
    [["*.html"], ["page.html"]]
  ])("%j", async (inputs, expected) => {
    const cwd = tree()
    symlinkSync("..", join(cwd, "docs/loop"))
    const { links } = await runWithNode(Links.check(inputs, { cwd, offline: true }))
    expect(links.map(({ file }) => file)).toEqual(expected)
  })

  it("leaves out excluded documents, even named ones", async () => {
    const options = { cwd: tree(), excludePath: [/^docs\/(build|deep)\//, /^\.\/a\.md/, /id|keep/], offline: true }
    const { links } = await runWithNode(Links.check(["a.md", "docs"], options))
    expect(links.map(({ file }) => file)).toEqual(["docs/f.md"])
  })

  it.each([
    ["dcos", "dcos: no such file or folder; the nearest is docs."],
    ["**/*.rst", "**/*.rst: no document matches, outside what git ignores."],
    ["empty", "empty: it holds no Markdown, outside what git ignores."],
    ["https://a.test", "https://a.test: give a file, folder or glob; sites are not crawled."],
    [{ file: "x.md", content: "a\0b" }, "x.md: cannot read it: line 1 holds a NUL byte, so it is not text."],
    [
      { file: "x.md", content: Buffer.concat([Buffer.from("é\n\n"), Buffer.from([0xe9, 0x20])]) },
      expect.stringMatching(/^x.md: cannot read it: on line 3, .* UTF-8/)
    ]
  ])("refuses %j", async (input, message) => {
    const error = await runWithNode(Effect.flip(Links.check(["a.md", input], { cwd: tree(), offline: true })))
    expect(error).toBeInstanceOf(Links.InputError)
    expect(error.message).toEqual(message)
  })

  it("refuses documents past the limit, and names each", async () => {
    const cwd = scratch({ "a.md": "", "b.md": "" })
    for (const name of ["a.md", "b.md"]) truncateSync(join(cwd, name), 32 * 1024 * 1024 + 1)
    const { message } = await runWithNode(Effect.flip(Links.check(".", { cwd, offline: true })))
    expect(message).toBe("a.md: cannot read it: it is over the limit of 32 MiB. Nor can 1 other be read: b.md")
  })

  it("lets a document in memory stand in for the one on disk, or for none", async () => {
    const cwd = scratch({ "a.md": linksTo("b.md#new", "b.md#old", "c.md"), "b.md": "# Old" })
    const inputs = [{ file: "b.md", content: "# New" }, ".", { file: "c.md", content: "" }]
    const { links } = await runWithNode(Links.check(inputs, { cwd, offline: true }))
    expect(links.map(({ status }) => status)).toEqual(["ok", "broken", "ok"])
  })
})
