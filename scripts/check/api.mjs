// `npm run check:api [-- --write]`: compares the built package's exports and flags with the report in api/.
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"
import { manifest, root, run } from "./app.mjs"

const entries = Object.entries(manifest.exports).filter(([, target]) => target.types !== undefined)
const program = ts.createProgram(
  entries.map(([, target]) => join(root, target.types)),
  { module: ts.ModuleKind.NodeNext, strict: true }
)
const checker = program.getTypeChecker()
const printer = ts.createPrinter({ removeComments: true })
const problems = []
const printed = new Map()
const mentioned = new Set()

const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
const isOurs = (node) => node.getSourceFile().fileName.startsWith(join(root, "dist"))
const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node)
const isTopLevel = (node) => statementOf(node).parent !== undefined && ts.isSourceFile(statementOf(node).parent)

const inspect = (node, name) => {
  // The base class that `Data.TaggedError` makes is Effect's type, and its `any` is only a constraint.
  if (node.kind === ts.SyntaxKind.AnyKeyword && !name.endsWith("_base"))
    problems.push(`${name} has \`any\` in its type`)
  const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined
  const declarations = symbol === undefined ? [] : (resolve(symbol).declarations ?? [])
  if (declarations.some((each) => isOurs(each) && isTopLevel(each))) mentioned.add(resolve(symbol))
  ts.forEachChild(node, (child) => inspect(child, name))
}

const declare = (symbol, name) => {
  printed.set(symbol, name)
  return symbol.declarations.map(statementOf).map((node) => {
    inspect(node, name)
    return printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/^(export )?(declare )?/, "")
  })
}

const describeModule = (module, path) => {
  if (printed.has(module)) return [`// ${path} is ${printed.get(module)}`]
  printed.set(module, path)
  const exports = checker.getExportsOfModule(module).sort((a, b) => (a.name < b.name ? -1 : 1))
  return exports.flatMap((exported) => {
    const symbol = resolve(exported)
    const name = `${path}.${exported.name}`
    if (symbol.declarations.some(ts.isSourceFile)) return describeModule(symbol, name)
    if (printed.has(symbol)) return [`// ${name} is ${printed.get(symbol)}`]
    if (symbol.getDocumentationComment(checker).length === 0) problems.push(`${name} has no doc comment`)
    return [[`// ${name}`, ...declare(symbol, name)].join("\n")]
  })
}

const sections = entries.flatMap(([path, target]) =>
  describeModule(
    checker.getSymbolAtLocation(program.getSourceFile(join(root, target.types))),
    `"taskwright${path.slice(1)}"`
  )
)
for (const symbol of mentioned) {
  if (!printed.has(symbol))
    sections.push(["// not exported, but part of a type above", ...declare(symbol, symbol.name)].join("\n"))
}

const help = (...command) => run(process.execPath, [manifest.bin.taskwright, ...command, "--help"], root)
const subcommands = [
  ...help()
    .split("Commands:")[1]
    .matchAll(/^ {2}(?!help)(\w+)/gm)
].map(([, name]) => name)
const reports = {
  "api/exports.txt": `${sections.join("\n\n")}\n`,
  "api/flags.txt": [help(), ...subcommands.map((name) => help(name))].join("\n")
}

for (const [file, report] of Object.entries(reports)) {
  if (process.argv.includes("--write")) writeFileSync(join(root, file), report)
  else if (readFileSync(join(root, file), "utf8") !== report) {
    problems.push(
      `${file} is out of date. If the change is meant and breaks no program, run: npm run check:api -- --write`
    )
  }
}
for (const problem of new Set(problems)) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
