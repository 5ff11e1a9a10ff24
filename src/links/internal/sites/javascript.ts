import { parse } from "@babel/parser"
import type { Node, ObjectExpression, Statement } from "@babel/types"
import * as Effect from "effect/Effect"
import { isRecord } from "effect/Predicate"
import { dirname, join } from "node:path"
import { optionalText } from "../files.js"
import type { Workspace } from "../workspace.js"
import { computed, readConfig, spread } from "./config.js"

/** Works out what syntax alone shows of a module's values. Nothing is run. */
class Reader {
  private readonly declarations = new Map<string, Node>()

  /** `values` begins with the imported names. */
  constructor(private readonly values: Map<string, unknown>) {}

  /** Notes the names that the statements declare, and gives what they export or return. */
  result(statements: ReadonlyArray<Statement>): unknown {
    let result: Node | null | undefined
    for (const statement of statements) {
      const node = statement.type === "ExportNamedDeclaration" ? statement.declaration : statement
      if (node?.type === "FunctionDeclaration" && node.id) this.declarations.set(node.id.name, node)
      else if (node?.type === "ExportDefaultDeclaration") result = node.declaration
      else if (node?.type === "ReturnStatement") result = node.argument
      else if (node?.type === "VariableDeclaration") {
        for (const { id, init } of node.declarations)
          if (id.type === "Identifier" && init) this.declarations.set(id.name, init)
      } else if (node?.type === "ExpressionStatement" && node.expression.type === "AssignmentExpression") {
        const { left, right } = node.expression
        if (left.type === "MemberExpression" && "name" in left.property && left.property.name === "exports")
          result = right
      }
    }
    return this.value(result)
  }

  private value(node: Node | null | undefined): unknown {
    switch (node?.type) {
      case "StringLiteral":
      case "BooleanLiteral":
      case "NumericLiteral":
        return node.value
      case "TemplateLiteral":
        return node.expressions.length === 0 ? node.quasis[0]!.value.cooked : computed
      case "ArrayExpression":
        return node.elements.map((element) => this.value(element))
      case "ObjectExpression":
        return this.object(node)
      case "Identifier":
        return node.name === "undefined" ? undefined : this.variable(node.name)
      case "TSAsExpression":
      case "TSSatisfiesExpression":
        return this.value(node.expression)
      case "FunctionDeclaration":
      case "FunctionExpression":
      case "ArrowFunctionExpression":
        if (node.params.length > 0) return computed
        return node.body.type === "BlockStatement" ? this.result(node.body.body) : this.value(node.body)
      case "CallExpression": {
        if (node.arguments.length === 0) return this.value(node.callee)
        // Wrappers such as defineConfig and withMermaid pass the settings through.
        const isWrapper = node.callee.type === "Identifier" && /^(define|with)[A-Z]/.test(node.callee.name)
        return isWrapper ? this.value(node.arguments[0]) : computed
      }
      default:
        return computed
    }
  }

  variable(name: string): unknown {
    // Set first, for a declaration that refers to itself.
    if (!this.values.has(name)) this.values.set(name, computed).set(name, this.value(this.declarations.get(name)))
    return this.values.get(name)
  }

  private object({ properties }: ObjectExpression): Record<string, unknown> {
    return Object.fromEntries(
      properties.flatMap((property): Array<[string, unknown]> => {
        if (property.type === "SpreadElement") {
          const value = this.value(property.argument)
          return isRecord(value) ? Object.entries(value) : [[spread, computed]]
        }
        const key =
          property.key.type === "Identifier" && !property.computed ? property.key.name : this.value(property.key)
        if (key === computed) return [[spread, computed]]
        return [[String(key), property.type === "ObjectProperty" ? this.value(property.value) : computed]]
      })
    )
  }
}

const statementsOf = (text: string): Array<Statement> =>
  parse(text, { sourceType: "module", plugins: ["typescript"], errorRecovery: true }).program.body

const endings = ["", ".ts", ".mts", ".js", ".mjs", "/index.ts", "/index.js"]

/** The statements of an imported module, or none if it cannot be found or parsed. */
const importedStatements = ({ fs }: Workspace, path: string): Effect.Effect<ReadonlyArray<Statement>> =>
  Effect.gen(function* () {
    // TypeScript names a module by what it compiles to.
    for (const file of [...endings.map((ending) => path + ending), path.replace(/js$/, "ts")]) {
      const text = yield* optionalText(fs, file)
      if (text !== undefined)
        return yield* Effect.orElseSucceed(
          Effect.try(() => statementsOf(text)),
          () => []
        )
    }
    return []
  })

/**
 * The default export of a JavaScript or TypeScript config file, as data. Settings are often shared between files, so
 * the project's modules that it imports are read too, though not those that they import.
 */
export const readModule = (workspace: Workspace, file: string | undefined): Effect.Effect<unknown> =>
  Effect.gen(function* () {
    const statements = yield* readConfig(workspace, file, statementsOf)
    if (statements === computed) return computed
    if (statements === undefined || statements.length === 0) return {}
    const imported = new Map<string, unknown>()
    for (const node of statements) {
      if (node.type !== "ImportDeclaration" || !node.source.value.startsWith(".")) continue
      const other = new Reader(new Map())
      const main = other.result(yield* importedStatements(workspace, join(dirname(file!), node.source.value)))
      for (const one of node.specifiers) {
        if (one.type === "ImportDefaultSpecifier") imported.set(one.local.name, main)
        if (one.type === "ImportSpecifier" && "name" in one.imported)
          imported.set(one.local.name, other.variable(one.imported.name))
      }
    }
    return new Reader(imported).result(statements)
  })
