// `npm run check:examples [folder...]`: compiles every `@example` in the doc comments, each as a module of its own.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs"
import { join } from "node:path"
import { compile, root, writeFiles } from "./app.mjs"

const problems = []

/** Each example keeps its lines and columns, so that the compiler's messages point into the source. */
const examplesIn = (file) => {
  const source = readFileSync(join(root, file), "utf8")
  const lineAt = (offset) => source.slice(0, offset).split("\n").length
  return [...source.matchAll(/(?<=\*\s+)@example\b(.*?)(?=\*\/|\n\s*\* @\w+(?![\w(]))/gs)].flatMap((tag) => {
    const blocks = [...tag[0].matchAll(/(?<=```ts\n).*?(?=\n\s*\* ```)/gs)]
    if (blocks.length === 0) problems.push(`${file}:${lineAt(tag.index)}: an @example needs a fenced ts block`)
    return blocks.map((block) => {
      const line = lineAt(tag.index + block.index)
      const code = block[0].replace(/^( *)\*/gm, "$1 ")
      return [`${file}.example-${line}.ts`, `${"\n".repeat(line - 1)}${code}\nexport {}\n`]
    })
  })
}

const folders = process.argv.length > 2 ? process.argv.slice(2) : ["src"]
const sources = folders.flatMap((folder) =>
  readdirSync(join(root, folder), { recursive: true }).map((file) => join(folder, file))
)
const examples = Object.fromEntries(sources.filter((file) => file.endsWith(".ts")).flatMap(examplesIn))
const names = Object.keys(examples)

// Inside the package, where its own name leads to dist/.
mkdirSync(join(root, ".cache"), { recursive: true })
const folder = mkdtempSync(join(root, ".cache/examples-"))
try {
  writeFiles(folder, examples)
  if (names.length === 0) problems.push(`There is no @example in ${folders.join(", ")}`)
  else compile(names, folder)
} catch (error) {
  problems.push(error.message.replace(/^.*\n/, "").replace(/\.example-\d+\.ts/g, ""))
} finally {
  rmSync(folder, { recursive: true, force: true })
}
console.log(problems.length > 0 ? problems.join("\n") : `${names.length} examples compile`)
process.exitCode = problems.length > 0 ? 1 : 0
