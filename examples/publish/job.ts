import { FileSystem, HttpBody, HttpClient } from "@effect/platform"
import { Config, Data, Effect, Schema } from "effect"
import MarkdownIt from "markdown-it"
import { Parallel } from "taskwright"
import { Job } from "taskwright/batch"

class Refused extends Data.TaggedError("Refused")<{ readonly status: number }> {}

/** The web service. Its layer is built once for the whole run. */
class Blog extends Effect.Service<Blog>()("Blog", {
  effect: Effect.gen(function* () {
    const url = yield* Config.string("BLOG_URL")
    const client = yield* HttpClient.HttpClient
    const publish = (key: string, post: { readonly title: string; readonly html: string }) =>
      client.post(`${url}/posts`, { headers: { "idempotency-key": key }, body: HttpBody.unsafeJson(post) }).pipe(
        Effect.filterOrFail(
          ({ status }) => status < 300,
          ({ status }) => new Refused({ status })
        ),
        Effect.flatMap((response) => response.text)
      )
    return { publish }
  })
}) {}

const markdown = new MarkdownIt()

export default Job.make({
  name: "publish",
  input: Schema.Struct({
    slug: Schema.String.pipe(Schema.pattern(/^[a-z0-9-]+$/)),
    title: Schema.NonEmptyString,
    file: Schema.NonEmptyString
  }),
  output: Schema.Struct({ page: Schema.String, location: Schema.String }),
  key: (post) => post.slug,
  layer: Blog.Default,
  concurrency: 4,
  retries: 3,
  timeout: "10 seconds",
  run: ({ slug, title, file }, { key, attempt, step }) =>
    Effect.gen(function* () {
      const files = yield* FileSystem.FileSystem
      const blog = yield* Blog
      // A step that has succeeded is not run again, in a retry or in a later run.
      const html = yield* step(
        "render",
        Effect.map(files.readFileString(file), (text) => markdown.render(text))
      )
      const page = `out/${slug}.html`
      if (attempt > 1) yield* Effect.log(`${slug}: trying again, attempt ${attempt}`)
      // Both at once. If both fail, both errors are kept.
      const { location } = yield* Parallel.invoke({
        written: step("write", files.writeFileString(page, html)),
        location: step("publish", blog.publish(key, { title, html }))
      })
      return { page, location }
    })
})
