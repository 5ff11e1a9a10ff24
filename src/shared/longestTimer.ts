/** Node fires a longer timer at once, and Effect's clock never wakes from one. */
export const longestTimerMillis = 2 ** 31 - 1
