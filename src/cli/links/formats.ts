import { counted, maskPasswords, printable } from "../../shared/text.js"
import { formatCount } from "../../shared/format.js"
import type { Link, Report, Summary } from "../../links/Links.js"
import { paint } from "../terminal.js"

export type Format = "text" | "json" | "junit" | "github"

const longestUrl = 500

const isProblem = ({ status }: Link): boolean => status === "broken" || status === "unverified"
const placeOf = ({ file, line, column }: Link): string => `${file}:${line}:${column}`
const lines = (list: ReadonlyArray<string>): string => `${list.join("\n")}\n`

const explain = ({ reason, suggestion, definitionLine }: Link): string | undefined =>
  reason &&
  reason +
    (definitionLine === undefined ? "" : ` (defined on line ${definitionLine})`) +
    (suggestion === undefined ? "" : `; did you mean ${suggestion}?`)

const describe = (link: Link): string =>
  [printable(link.url, longestUrl) || '""', explain(link)].flatMap((part) => (part ? printable(part) : [])).join(": ")

const byFile = (links: ReadonlyArray<Link>): Array<Array<Link>> => {
  const groups: Array<Array<Link>> = []
  for (const link of links) {
    if (groups.at(-1)?.[0]!.file === link.file) groups.at(-1)!.push(link)
    else groups.push([link])
  }
  return groups
}

const summaryLine = (summary: Summary): string => {
  const counts = (["ok", "broken", "unverified", "skipped"] as const)
    .filter((status) => summary[status] > 0 || status === "ok" || status === "broken")
    .map((status) => `${formatCount(summary[status])} ${status}`)
  return `${counted(summary.total, "link")} in ${counted(summary.files, "file")}: ${counts.join(", ")}`
}

const colours = { ok: "green", broken: "red", unverified: "yellow", skipped: "dim" } as const

const text = ({ links, summary }: Report, verbose: boolean): string => {
  const row = (link: Link): string =>
    `${printable(placeOf(link))}: ${paint(process.stdout, colours[link.status], link.status)} ${describe(link)}`
  const groups = byFile(verbose ? links : links.filter(isProblem))
  return lines([...groups.map((group) => lines(group.map(row))), summaryLine(summary)])
}

const json = ({ links, summary, sites }: Report): string => {
  const entries = links.map((link) => {
    const { file, line, column, url, status } = link
    const reason = explain(link)
    return { file, line, column, url: maskPasswords(url), status, reason: reason && maskPasswords(reason) }
  })
  // JSON itself escapes only the C0 controls.
  const output = JSON.stringify({ links: entries, summary, sites }, undefined, 2)
  return `${output.replace(/[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g, (char) => printable(char))}\n`
}

const entities: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" }
const xml = (value: string): string =>
  printable(value).replace(/[&<>"\ufffe\uffff]/g, (char) => entities[char] ?? "\ufffd")

const testCase = (link: Link): string => {
  const name = xml(`${link.line}:${link.column} ${printable(link.url, longestUrl)}`)
  const start = `    <testcase name="${name}" classname="${xml(link.file)}" file="${xml(link.file)}" line="${link.line}"`
  if (link.status === "ok") return `${start}/>`
  const message = xml(`${link.status === "unverified" ? "unverified: " : ""}${explain(link)}`)
  return link.status === "broken"
    ? `${start}><failure message="${message}">${xml(`${placeOf(link)}: ${describe(link)}`)}</failure></testcase>`
    : `${start}><skipped message="${message}"/></testcase>`
}

const tally = (links: ReadonlyArray<Link>): string => {
  const count = (status: Link["status"]): number => links.filter((link) => link.status === status).length
  return `tests="${links.length}" failures="${count("broken")}" errors="0" skipped="${count("skipped") + count("unverified")}"`
}

const junit = ({ links }: Report): string =>
  lines([
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="taskwright links" ${tally(links)}>`,
    ...byFile(links).flatMap((group) => [
      `  <testsuite name="${xml(group[0]!.file)}" ${tally(group)}>`,
      ...group.map(testCase),
      "  </testsuite>"
    ]),
    "</testsuites>"
  ])

/** A workflow command, which GitHub Actions shows beside the line. */
const annotation = (link: Link): string => {
  const [level, title] = link.status === "broken" ? ["error", "Broken link"] : ["warning", "Unverified link"]
  const file = printable(link.file).replace(/[%:,]/g, encodeURIComponent)
  const message = describe(link).replaceAll("%", "%25")
  return `::${level} file=${file},line=${link.line},col=${link.column},title=${title}::${message}`
}

const github = ({ links, summary }: Report): string =>
  lines([...links.filter(isProblem).map(annotation), summaryLine(summary)])

/** Each gives the whole of stdout. */
export const formats: Readonly<Record<Format, (report: Report, verbose: boolean) => string>> = {
  text,
  json,
  junit,
  github
}
