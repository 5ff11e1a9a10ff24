import { build } from "esbuild"
import assert from "node:assert/strict"
import { runInNewContext } from "node:vm"

const program = `import * as api from "taskwright/promise"
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1))
  globalThis.result = api.map([1, 2, 3], async (n) => (await pause(), n * 2), { concurrency: 2 }).then(JSON.stringify)
  globalThis.api = api`

const webGlobals = `AbortController AbortSignal DOMException Event EventTarget TextDecoder TextEncoder URL console
  clearInterval clearTimeout performance queueMicrotask setInterval setTimeout structuredClone`.split(/\s+/)

/** Bundles all of taskwright/promise for a browser, and runs a loop with a browser's globals and none of Node's. */
export const checkBrowser = async (app) => {
  const { outputFiles } = await build({
    stdin: { contents: program, resolveDir: app },
    bundle: true,
    platform: "browser",
    write: false,
    logLevel: "error"
  })
  const page = Object.fromEntries(webGlobals.map((name) => [name, globalThis[name]]))
  runInNewContext(outputFiles[0].text, page)
  assert.equal(await page.result, "[2,4,6]")
}
