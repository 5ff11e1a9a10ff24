// A TypeDoc plugin that calls each module what a user imports it as.
import { Converter } from "typedoc"

export const load = (app) =>
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    for (const module of project.children) module.name = `taskwright/${module.name}`.replace("/core", "")
  })
