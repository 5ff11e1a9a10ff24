import { Converter } from "typedoc"

/** Calls each module what a user imports it as. */
const nameModules = (app) =>
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    for (const module of project.children) module.name = `taskwright/${module.name}`.replace("/core", "")
  })

export default {
  entryPoints: ["src/*/index.ts"],
  out: "reference",
  readme: "none",
  plugin: [nameModules],
  disableSources: true,
  excludeExternals: true,
  skipErrorChecking: true,
  validation: { notExported: false },
  treatWarningsAsErrors: true
}
