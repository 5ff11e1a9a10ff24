// What the command needs, beyond `Links`, to word a user's mistake in terms of its flags.
export { maxDocumentBytes } from "./internal/documents.js"
export { siteTitles } from "./internal/sites/site.js"
export { hostKey, isHeader } from "./internal/settings.js"
export { proxyMistake } from "./internal/web/proxy.js"
