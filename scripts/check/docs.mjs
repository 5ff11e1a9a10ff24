// Compiles and runs the manual's code in an app that has the packed package. docs/contributing.md gives the rules.
import MarkdownIt from "markdown-it"
import assert from "node:assert/strict"
import { mkdirSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import { root, run } from "./app.mjs"

const blocksOf = (page) =>
  new MarkdownIt()
    .parse(readFileSync(join(root, page), "utf8"), {})
    .filter((token) => token.type === "fence")
    .map(({ info, content, map }) => {
      const [language, ...words] = info.trim().split(/\s+/)
      const { file, run: name = `line-${map[0] + 1}.${language}` } = Object.fromEntries(
        words.map((word) => word.split("="))
      )
      return { language, file, name, content, isOutput: words.includes("output"), place: `${page}:${map[0] + 1}` }
    })

const write = (path, content) => {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, content)
  return path
}

const matches = (expected, printed) => {
  const parts = expected.trim().split("…")
  const pattern = parts.map((part) => part.replace(/[.*+?^${}()|[\]\\]/g, "\\$&")).join("[^]*?")
  return new RegExp(`^${pattern}$`).test(printed.trim())
}

const runPage = (app, folder, blocks) => {
  let printed
  for (const { language, file, name, content, isOutput, place } of blocks) {
    try {
      if (file !== undefined) write(join(folder, file), content)
      else if (language === "ts" || language === "js")
        printed = run("tsx", [write(join(folder, name), content)], folder, app)
      else if (language === "sh") printed = run("bash", ["-ec", content], folder, app)
      else if (!isOutput) assert(["text", "console", "json"].includes(language), `"${language}" blocks are not checked`)
      else assert(matches(content, printed.replaceAll(`${folder}/`, "")), `the block before it printed:\n${printed}`)
    } catch (error) {
      return [`${place}: ${error.message}`]
    }
  }
  return []
}

/** Checks the README and every page of docs/, or just `only`. */
export const checkDocs = (app, only = []) => {
  const pages = only.length > 0 ? only : ["README.md", ...readdirSync(join(root, "docs")).map((page) => `docs/${page}`)]
  rmSync(join(app, "pages"), { recursive: true, force: true })
  const sources = []
  const problems = pages.flatMap((page) => {
    const folder = join(realpathSync(app), "pages", basename(page, ".md"))
    mkdirSync(folder, { recursive: true })
    const blocks = blocksOf(page)
    for (const { language, file, name } of blocks) if (language === "ts") sources.push(join(folder, file ?? name))
    console.log(`  ${page}: ${blocks.length} blocks`)
    return runPage(app, folder, blocks)
  })
  assert.equal(problems.length, 0, problems.join("\n\n"))
  if (sources.length === 0) return
  const flags = "--noEmit --strict --skipLibCheck --target es2023 --module nodenext --allowImportingTsExtensions"
  run("tsc", [...flags.split(" "), ...sources], app)
}
