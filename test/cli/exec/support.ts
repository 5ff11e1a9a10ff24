import { Effect, Either, Stream } from "effect"
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Writable } from "node:stream"
import { Batch, Input } from "taskwright/batch"
import { onTestFinished, vi } from "vitest"
import * as Command from "../../../dist/batch/Command.js"
import { cli, root, scratch, startCli } from "../../support/process.js"

/** A PATH that has the programs these tests use, and no perl. */
const pathWithoutPerl = () => {
  const folder = scratch()
  for (const name of ["sh", "sleep", "cat", "echo", "printf", "head", "touch", "setsid"]) {
    const found = process.env.PATH.split(":")
      .map((one) => join(one, name))
      .find(existsSync)
    if (found) symlinkSync(found, join(folder, name))
  }
  return folder
}

/** The two ways that commands are started, each as the environment that selects it. */
export const launchers = { "with perl": () => ({}), "without perl": () => ({ PATH: pathWithoutPerl() }) }

const inputOf = (text, options) => Input.bytes([Buffer.from(text)], { onNotice: () => {}, ...options.input })

/** Why a command is refused, if it is. */
export const refusalOf = (command, options = {}) =>
  Either.getOrUndefined(Either.flip(Command.parse(command, options)))?.message

export const noticesOf = (command, options = {}) => Either.getOrThrow(Command.parse(command, options)).notices

/** What a dry run prints, a line for each command or problem. */
export const shown = (command, input, options = {}) =>
  Effect.flatMap(Command.parse(command, options), (template) =>
    Stream.runFold(
      Command.dryRun(template, inputOf(input, options), options),
      "",
      (all, one) => `${all}${Either.merge(one)}\n`
    )
  ).pipe(Effect.runPromise)

/** Runs a command for each item in this process, which is much quicker. `output` fills as it goes. */
const startHere = (cwd, env, command, input, options = {}) => {
  process.chdir(cwd)
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
  onTestFinished(() => (process.chdir(root), void vi.unstubAllEnvs()))
  const output = { stdout: "", stderr: "" }
  const streamTo = (name) =>
    new Writable({
      write: (bytes, _, done) => ((output[name] += bytes), void Promise.resolve(options.reader).then(done))
    })
  const results = []
  const done = Effect.gen(function* () {
    const template = yield* Command.parse(command, options)
    const { job, onResult } = yield* Command.job(
      template,
      { stdout: streamTo("stdout"), stderr: streamTo("stderr") },
      options
    )
    yield* Batch.run(job, inputOf(input, options), {
      journal: false,
      ordered: options.keepOrder,
      ...options.batch,
      onResult: (result) => ((results[result.index] = result), onResult(result))
    })
    return { ...output, results, statuses: results.map(({ status }) => status) }
  }).pipe(Effect.scoped, Effect.runPromise)
  return { output, done }
}

/** A folder with `files`, and ways to run commands in it: `run` and `begin` in this process, the others by the CLI. */
export const workspace = (files = {}, env = {}) => {
  const cwd = scratch(files)
  const text = (name) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), "utf8") : "")
  const lines = (name) => text(name).split("\n").filter(Boolean)
  return {
    cwd,
    text,
    lines,
    results: () => lines("out.jsonl").map((line) => JSON.parse(line)),
    has: (name) => existsSync(join(cwd, name)),
    touch: (name) => writeFileSync(join(cwd, name), ""),
    begin: (...args) => startHere(cwd, env, ...args),
    run: (...args) => startHere(cwd, env, ...args).done,
    exec: (args, input = "") => cli(["exec", ...args], { cwd, env, input }),
    start: (args, input = "") => startCli(["exec", ...args], { cwd, env, input })
  }
}

export const waitFor = (file) => `until [ -e ${file} ]; do sleep 0.02; done`

export const eventually = (condition) => vi.waitUntil(condition, { timeout: 45_000, interval: 20 })

export const isRunning = (pid) =>
  /^\s*[^Z\s]/.test(spawnSync("ps", ["-o", "stat=", "-p", pid], { encoding: "utf8" }).stdout)
