/** Arithmetic that takes time in proportion to `rounds`, and that the compiler cannot drop. */
export const churn = (rounds) => {
  let state = rounds | 1
  for (let round = 0; round < rounds; round++) {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
  }
  return state
}

export const churnAll = (list) => list.map(churn)
export const add = (sum, n) => sum + n

export default churn
