import assert from "node:assert/strict"
import { join } from "node:path"
import ts from "typescript"
import { run, writeFiles } from "../app.mjs"

/** Gives a function from a name's parts, such as ["taskwright", "Task", "start"], to what `app` declares under it. */
const declarationsIn = (app, entries) => {
  const options = { module: ts.ModuleKind.NodeNext, strict: true }
  const fileOf = (entry) =>
    ts.resolveModuleName(entry, join(app, "index.ts"), options, ts.sys).resolvedModule?.resolvedFileName
  const program = ts.createProgram(
    entries.flatMap((entry) => fileOf(entry) ?? []),
    options
  )
  const checker = program.getTypeChecker()
  const follow = (symbol) => (symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  const isPublic = ({ name, valueDeclaration }) =>
    !/^(__@|#)/.test(name) &&
    !(
      valueDeclaration &&
      ts.getCombinedModifierFlags(valueDeclaration) & ts.ModifierFlags.NonPublicAccessibilityModifier
    )
  return ([entry, ...names]) => {
    const symbol = names.reduce(
      (module, name) => module && follow(checker.tryGetMemberInModuleExports(name, module)),
      fileOf(entry) && checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry)))
    )
    if (!symbol) return undefined
    const isType = (symbol.flags & ts.SymbolFlags.Type) !== 0
    const members = isType ? checker.getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol)).filter(isPublic) : []
    return { isType, isValue: (symbol.flags & ts.SymbolFlags.Value) !== 0, members: members.map(({ name }) => name) }
  }
}

/** The names in an api/exports.txt. A line `X is Y` gives X all that Y has. */
const namesIn = (report) => {
  const lines = [...report.matchAll(/^\/\/ ("\S+)(?: is (\S+))?$/gm)]
  const names = lines.flatMap(([, name, same]) => [
    name,
    ...lines.filter(([, other]) => other.startsWith(`${same}.`)).map(([, other]) => name + other.slice(same.length))
  ])
  return names.map((name) => name.replaceAll('"', "").split("."))
}

const findAbsent = `const absent = []
  for (const [entry, ...names] of JSON.parse(fs.readFileSync("values.json")))
    if (names.reduce((owner, name) => owner?.[name], await import(entry)) === undefined) absent.push([entry, ...names])
  console.log(JSON.stringify(absent))`

/** Holds `app` to every name in `report`: as a type with all its members, and as a value, also when it runs. */
export const checkExports = (app, releasedApp, report) => {
  const names = namesIn(report)
  const entries = [...new Set(names.map(([entry]) => entry))]
  const [released, today] = [releasedApp, app].map((each) => declarationsIn(each, entries))
  const values = []
  const lost = names.flatMap((name) => {
    const [before, now] = [released(name), today(name)]
    if (now === undefined || (before.isType && !now.isType) || (before.isValue && !now.isValue)) return [name]
    if (before.isValue) values.push(name)
    return before.members.filter((member) => !now.members.includes(member)).map((member) => [...name, member])
  })
  writeFiles(app, { "values.json": JSON.stringify(values), "values.mjs": `import fs from "node:fs"\n${findAbsent}` })
  lost.push(...JSON.parse(run("node", ["values.mjs"], app)))
  assert(lost.length === 0, lost.map((name) => `${name.join(".")} was released, and is gone`).join("\n"))
  console.log(`  ${names.length} names`)
}
