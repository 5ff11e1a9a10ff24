// Worker threads and browsers load this file, so it imports nothing.

/** Whether `value` is an Effect of Effect 4, which our Effect 3 can neither recognise nor run. */
export const isForeignEffect = (value: unknown): value is object =>
  ((typeof value === "object" && value !== null) || typeof value === "function") && "~effect/Effect" in value
