// What a file means. Each case is a small project whose job exports what it found.
import { symlinkSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { root, scratch, startNode } from "../support/process.js"

const tsconfig = (compilerOptions) => ({ "tsconfig.json": JSON.stringify({ compilerOptions }) })
const modulePackage = { "package.json": '{"type":"module"}' }
const compiledToCommonJs = {
  "node_modules/old/index.js": 'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = 1'
}

const cases = {
  "imports at the same time wait for the whole module, which runs once": {
    "job.ts": `const all = await Promise.all([1, 2, 3].map(async (n) => n * (await import("./sl" + "ow.js")).factor))
      export default [all, (await import("./count")).runs]`,
    "slow.ts": `import { bump } from "./count"; bump()
      await new Promise((resolve) => setImmediate(resolve)); export const factor: number = 10`,
    "count.ts": "export let runs = 0; export const bump = () => runs++",
    expected: [[10, 20, 30], 1]
  },
  "imports run in their order": {
    "job.ts": `import "./first"; import { seen } from "reader"; export default seen`,
    "first.ts": `process.env.SET_FIRST = "yes"`,
    "node_modules/reader/index.js": "exports.seen = process.env.SET_FIRST",
    expected: "yes"
  },
  "a cycle through a file that re-exports types": {
    "job.ts": `import { Base } from "./lib/base"; import { Derived, all } from "./lib"
      export default [new Derived() instanceof Base, Object.keys(all)]`,
    "lib/index.ts": `export { Base, Shape } from "./more"; export { Derived } from "./derived"
      import { Size } from "./base"; export { Size }; export * as all from "./base"`,
    "lib/more.ts": 'export * from "./base"',
    "lib/base.ts": "export interface Shape {}; export type Size = 1; export class Base {}",
    "lib/derived.ts": 'import { Base } from "."; export class Derived extends Base {}',
    expected: [true, ["Base"]]
  },
  "standard decorators, accessors and using": {
    "job.ts": `const twice = (f: () => number, _: ClassMethodDecoratorContext) => () => 2 * f()
      class Box { accessor size = 1; @twice get3() { return 3 } }
      let isClosed = false
      { using _ = { [Symbol.dispose]: () => void (isClosed = true) } }
      export default [new Box().get3(), new Box().size, isClosed, Box.name]`,
    expected: [6, 1, true, "Box"]
  },
  "legacy decorators, by the tsconfig.json nearest to each file": {
    "job.ts": `import { marked } from "./old/user"; const kinds: string[] = []
      class Own { @((_, context) => void kinds.push(context.kind)) size = 1 }
      export default [marked, kinds]`,
    "old/base.json": '{"compilerOptions":{"experimentalDecorators":true,},} // with a comment',
    "old/tsconfig.json": '{"extends":"./base.json"}',
    "old/user.ts": `export const marked: unknown[] = []
      const mark = (_: object, field?: string, at?: number) => void marked.push(field ?? at)
      class User { @mark name!: string; constructor(@mark id: number) {} }`,
    expected: [["name", 0], ["field"]]
  },
  "decorator metadata, where the project has TypeScript": {
    ...tsconfig({ experimentalDecorators: true, emitDecoratorMetadata: true, target: "es2022" }),
    "job.ts": `import { Store, Options } from "./store"; const types: string[] = []
      Reflect.metadata = (_, value) => () => void types.push(...value.map((type) => type.name))
      @((target) => target) class Service { constructor(store: Store, options: Options) {} }
      export default [types, /job.ts:(\\d+)/.exec(new Error().stack)[1]]`,
    "store.ts": "export class Store {}; export interface Options {}",
    expected: [["Store", "Object"], "4"]
  },
  "export = and import = require, in a cycle": {
    "job.cts": `import a = require("./a.cjs"); import { sep } from "node:path"; export = [a.both(), sep]`,
    "a.cts": `exports.one = 1 as number; const b = require("./b"); exports.both = () => b.one + require("./c").two`,
    "b.ts": `module.exports = { one: require("./a.cts").one as number }`,
    "c.ts": "export const two: number = 2",
    expected: [3, "/"]
  },
  "module.exports in TypeScript": {
    "job.ts": `const { basename } = require("node:path"); module.exports = [basename(__filename) as string, this === exports]`,
    expected: ["job.ts", true]
  },
  "CommonJS that requires TypeScript": {
    "job.cjs": 'module.exports = require("./two").two',
    "two.ts": "export const two: number = 2",
    expected: 2
  },
  "require and __dirname beside import.meta and a top-level await": {
    ...modulePackage,
    "job.ts": `await 0; import { own } from "./own"; export default [require("./n.json"), __dirname === import.meta.dirname,
      require.main === module, import.meta.resolve("./own").endsWith("/own.ts"), own]`,
    "own.ts": 'const __dirname = "mine", require = () => __dirname; export const own = require()',
    "n.json": "4",
    expected: [4, true, false, true, "mine"]
  },
  "exports of CommonJS and JSON that Node cannot see": {
    "job.ts": `import tool, { chunk as cut } from "tool"; import * as all from "tool"; import { n } from "./n.json"
      import old from "old"; export default [tool(), cut, all.chunk, n, (await import("./n.json")).default.n, old]`,
    "node_modules/tool/index.js": 'module.exports = Object.assign(() => 1, { ["chu" + "nk"]: 2 })',
    "n.json": '{"n":3}',
    ...compiledToCommonJs,
    expected: [1, 2, 2, 3, 3, 1]
  },
  "Node's default import of CommonJS, in a module package": {
    ...modulePackage,
    ...compiledToCommonJs,
    "job.ts": 'import old from "old"; export default old',
    expected: { default: 1 }
  },
  "conditions, subpaths and # imports of packages": {
    "package.json": '{"imports":{"#lib/*":"./lib/*.js"}}',
    "job.ts": `import dual from "dual"; import deep from "plain/deep"; import own from "#lib/own"; import js from "./js.mjs"
      export default [dual, require("dual"), deep, own, js]`,
    "js.mjs": 'export { default } from "plain/deep"',
    "lib/own.ts": "export default 'own' as string",
    "node_modules/dual/package.json": '{"exports":{"import":"./a.mjs","require":"./a.cjs"}}',
    "node_modules/dual/a.mjs": "export default 'import'",
    "node_modules/dual/a.cjs": "module.exports = 'require'",
    "node_modules/plain/deep.js": "module.exports = 'deep'",
    expected: ["import", "require", "deep", "own", "deep"]
  },
  "JSX by the tsconfig.json": {
    ...tsconfig({ jsx: "react", jsxFactory: "h" }),
    "job.tsx": "const h = (tag, _, text) => [tag, text]; export default <b>bold</b>",
    expected: ["b", "bold"]
  },
  "a function's text can be run elsewhere": {
    "job.ts": `const f = () => { const inner = (): string => \`\${typeof require}\`; return inner() }
      export default new Function("require", \`return (\${f})()\`)(1)`,
    expected: "number"
  },
  "line breaks change no meaning, and stacks keep lines and columns": {
    "job.ts": [
      "#!/usr/bin/env node",
      "const text = (n: number) => `\\n\\n\\n${n}\\n` + String.raw`a\\n",
      "b`",
      "const at = (): string => /job.ts:(\\d+:\\d+)/.exec(new Error().stack!.split('\\n')[2]!)![1]!",
      "function* yields() { yield (",
      "  at()",
      ") }",
      "function returns() { return ( // a comment",
      "  at()",
      ") }",
      "const same = (method: unknown) => method",
      "class Box {",
      "  @same",
      "  method() { return at() }",
      "}",
      "export default [text(1), ...yields(), returns(), new Box().method(),",
      "    at()]"
    ].join("\n"),
    expected: ["\n\n\n1\na\\n\nb", expect.stringMatching(/^6:/), expect.stringMatching(/^9:/), "14:21", "17:5"]
  },
  "a missing export names the user's file": {
    "job.ts": 'import { typo } from "./lib"; export default typo',
    "lib.ts": "export const name: number = 1",
    expected: expect.stringMatching(/^SyntaxError: .*\/lib\.ts' does not provide an export named 'typo'$/)
  },
  "a missing module names its importer, and can be caught when it is optional": {
    "job.ts": `export default [await import("absent").catch((error) => error.code), await import("./lib").catch(String)]`,
    "lib.ts": 'import "./gone"',
    expected: ["ERR_MODULE_NOT_FOUND", expect.stringMatching(/Cannot find module '.\/gone' imported from .*\/lib\.ts$/)]
  },
  "an imported file must be UTF-8 too": {
    "job.ts": 'import "./lib"',
    "lib.ts": Buffer.from('\nexport const city = "Zürich"', "latin1"),
    expected: expect.stringContaining("lib.ts:2. Save the file as UTF-8.")
  },
  "a broken tsconfig.json is named": {
    "tsconfig.json": '{"extends":"./gone.json"}',
    "job.ts": "export default 1",
    expected: expect.stringMatching(/\/tsconfig\.json cannot be read: .*gone\.json/)
  }
}

const program = `import { isMainThread, Worker } from "node:worker_threads"
  import { loadModule } from ${JSON.stringify(join(root, "dist/shared/loadModule.js"))}
  const found = []
  for (const job of process.argv.slice(2)) found.push(await loadModule(job).then((m) => m.default, String))
  console.log(JSON.stringify(found))
  if (isMainThread) new Worker(new URL(import.meta.url), { argv: process.argv.slice(2) })`

it("a file means what it does to TypeScript and Node, in the main thread and then from the cache on another", async () => {
  const projects = Object.values(cases)
  const files = projects.flatMap(({ expected: _, ...files }, at) =>
    Object.entries(files).map(([path, content]) => [`${at}/${path}`, content])
  )
  const folder = scratch({ ...Object.fromEntries(files), "program.mjs": program, "node_modules/.keep": "" })
  symlinkSync(join(root, "node_modules/typescript"), join(folder, "node_modules/typescript"), "junction")
  const jobs = files.map(([path]) => path).filter((path) => /^\d+\/job\./.test(path))
  const { stdout, stderr } = await startNode(["program.mjs", ...jobs], { cwd: folder }).done
  expect(stderr).toBe("")
  const named = (values) => Object.fromEntries(Object.keys(cases).map((name, at) => [name, values[at]]))
  const expected = named(projects.map(({ expected }) => expected))
  const printed = stdout.trim().split("\n")
  expect(printed.map((line) => named(JSON.parse(line)))).toEqual([expected, expected])
})
