/** How many lines of YAML or TOML the document begins with. A rule followed by prose is none. */
const frontMatterLength = (lines: ReadonlyArray<string>): number => {
  const fence = lines[0]!.trimEnd()
  if (fence !== "---" && fence !== "+++") return 0
  const end = lines.findIndex((line, index) => index > 0 && [fence, "..."].includes(line.trimEnd()))
  const first = lines.slice(1, Math.max(end, 0)).find((line) => !/^\s*(#|$)/.test(line)) ?? ""
  return end > 0 && (fence === "+++" || /^\s*["']?[\p{L}_$][\p{L}\p{N}_$. -]*["']?:(\s|$)/u.test(first)) ? end + 1 : 0
}

/** A document's front matter without its fences, and its text with empty lines in the front matter's place. */
export const splitFrontMatter = (text: string): { readonly frontMatter: string; readonly body: string } => {
  const lines = text.split("\n")
  const length = frontMatterLength(lines)
  if (length === 0) return { frontMatter: "", body: text }
  return {
    frontMatter: lines.slice(1, length - 1).join("\n"),
    body: "\n".repeat(length) + lines.slice(length).join("\n")
  }
}
