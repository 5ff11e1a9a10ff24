import { createRequire, isBuiltin } from "node:module"
import { resolve } from "node:path"
import { pathToFileURL } from "node:url"
import { declaredFormat, getsOurCopy, isFile, locate, readSource } from "./source.js"

const typeScriptOrJsx = /\.([cm]?ts|[jt]sx)$/
const moduleSyntax = /^\s*(import\s*[\w{*"']|export\s)/m
const specifiers = /\b(from|import|require)\s*\(?\s*["']([^"'\n]+)["'](\s*with\b|\s*,)?/g
const computedImportOfTypeScript = /\bimport\s*\(\s*[^"'\s][^\n]*\.[cm]?tsx?["'`]/

const findsPackage = (specifier: string, from: string): boolean => {
  if (isBuiltin(specifier) || specifier.includes(":")) return true
  if (getsOurCopy(specifier, from)) {
    const manifest = `${specifier.split("/")[0]}/package.json`
    return locate(manifest, from) === locate(manifest, import.meta.url)
  }
  try {
    const found = createRequire(from).resolve(specifier).replaceAll("\\", "/")
    const isGuessed = /^(@[^/]+\/)?[^@/]+\//.test(specifier) && found.replace(/(\/index)?\.js$/, "").endsWith(specifier)
    return !isGuessed && !typeScriptOrJsx.test(found)
  } catch (error) {
    // Such a package may still export it to `import`.
    return (error as { code?: unknown }).code === "ERR_PACKAGE_PATH_NOT_EXPORTED"
  }
}

const native = new Set<string>()

// A compiled copy of one of our own files would be a second instance of this package.
const ownFolder = /^(.*\/)shared\/loader\/native\.js$/.exec(import.meta.url)?.[1]
const isOurs = (path: string): boolean => ownFolder !== undefined && pathToFileURL(path).href.startsWith(ownFolder)

const check = (path: string, seen: Set<string>): boolean => {
  if (typeScriptOrJsx.test(path)) return false
  if (seen.has(path) || native.has(path) || isOurs(path) || !/\.[cm]?js$/.test(path)) return true
  seen.add(path)
  const source = readSource(path)
  if (path.endsWith(".js") && moduleSyntax.test(source) && declaredFormat(path) === "commonjs") return false
  if (computedImportOfTypeScript.test(source)) return false
  return [...source.matchAll(specifiers)].every(([, keyword, specifier = "", attributes]) => {
    const isRequire = keyword === "require"
    if (!specifier.startsWith(".")) return isRequire || findsPackage(specifier, path)
    const sibling = (isRequire && locate(specifier, path)) || resolve(path, "..", specifier)
    if (sibling.endsWith(".json") && !isRequire && attributes === undefined) return false
    return isFile(sibling) && check(sibling, seen)
  })
}

/** Whether Node alone would load the file and its imports as we promise to. It skims: a wrong "no" only costs time. */
export const loadsNatively = (path: string): boolean => {
  const seen = new Set<string>()
  if (!check(path, seen)) return false
  for (const file of seen) native.add(file)
  return true
}
