import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { counted, printable } from "../../shared/text.js"
import * as Parallel from "../../core/Parallel.js"
import { discover, inputError } from "./discover.js"
import { parse, type Parsed, readBounded, textOf } from "./documents.js"
import { type Input, InputError, type Unsaved } from "./model.js"
import { pathFrom, type Workspace } from "./workspace.js"

const readOne = (
  { fs, settings }: Workspace,
  path: string,
  content: Unsaved["content"] | undefined
): Effect.Effect<readonly [string, Parsed], InputError> =>
  Effect.gen(function* () {
    const text = yield* textOf(path, content ?? (yield* readBounded(fs, path)), settings)
    return [path, yield* parse(path, text)] as const
  }).pipe(Effect.mapError(({ reason }) => inputError(pathFrom(settings.cwd, path), `cannot read it: ${reason}`)))

/** Finds and parses the documents, by absolute path. If several cannot be read, the one error lists them. */
export const readDocuments = (
  workspace: Workspace,
  inputs: Input | Iterable<Input>
): Effect.Effect<Map<string, Parsed>, InputError> =>
  Effect.gen(function* () {
    const results = yield* Parallel.map(yield* discover(workspace, inputs), ([path, content]) =>
      Effect.either(readOne(workspace, path, content))
    )
    const [first, ...others] = results.filter(Either.isLeft).map(({ left }) => left)
    if (first === undefined) return new Map(results.filter(Either.isRight).map(({ right }) => right))
    if (others.length === 0) return yield* first
    const names = printable(others.map((error) => error.path).join(", "), 300)
    const message = `${first.message} Nor can ${counted(others.length, "other")} be read: ${names}`
    return yield* new InputError({ path: first.path, message })
  })
