// Compiles and runs the manual's code in an app that has the packed package. docs/contributing.md gives the rules.
import MarkdownIt from "markdown-it"
import assert from "node:assert/strict"
import { existsSync, mkdirSync } from "node:fs"
import { basename, join } from "node:path"
import { compile, run, writeFiles } from "./app.mjs"

const blocksOf = (page, text) =>
  new MarkdownIt()
    .parse(text, {})
    .filter((token) => token.type === "fence")
    .map(({ info, content, map }) => {
      const [language, ...words] = info.trim().split(/\s+/)
      const { file, run: name = `line-${map[0] + 1}.${language}` } = Object.fromEntries(
        words.map((word) => word.split("="))
      )
      return { language, file, name, content, isOutput: words.includes("output"), place: `${page}:${map[0] + 1}` }
    })

const matches = (expected, printed) => {
  const parts = expected.trim().split("…")
  const pattern = parts.map((part) => part.replace(/[.*+?^${}()|[\]\\]/g, "\\$&")).join("[^]*?")
  return new RegExp(`^${pattern}$`).test(printed.trim())
}

const runPage = (app, folder, blocks, changed) => {
  let printed
  for (const { language, file, name, content, isOutput, place } of blocks) {
    try {
      if (file !== undefined) writeFiles(folder, { [file]: content })
      else if (language === "ts" || language === "js") {
        writeFiles(folder, { [name]: content })
        printed = run("tsx", [join(folder, name)], folder, app)
      } else if (language === "sh") printed = run("bash", ["-ec", content], folder, app)
      else if (!isOutput) assert(["text", "console", "json"].includes(language), `"${language}" blocks are not checked`)
      else
        assert(
          matches(
            place in changed ? content.replace(changed[place], "…") : content,
            printed.replaceAll(`${folder}/`, "")
          ),
          `the block before it printed:\n${printed}`
        )
    } catch (error) {
      return [`${place}: ${error.message}`]
    }
  }
  return []
}

/** Checks `pages` (path -> text). `changed` (page:line -> text) is what may differ in the output block at that place. */
export const checkDocs = (app, pages, changed = {}) => {
  const sources = []
  const problems = Object.entries(pages).flatMap(([page, text]) => {
    const folder = join(app, "pages", basename(page, ".md"))
    mkdirSync(folder, { recursive: true })
    const blocks = blocksOf(page, text)
    for (const { language, file, name } of blocks) if (language === "ts") sources.push(join(folder, file ?? name))
    console.log(`  ${page}: ${blocks.length} blocks`)
    return runPage(app, folder, blocks, changed)
  })
  try {
    // A page that stopped early has not written its later files.
    if (sources.length > 0) compile(sources.filter(existsSync), app)
  } catch (error) {
    problems.push(error.message)
  }
  assert(problems.length === 0, problems.join("\n\n"))
}
